"""The calls into the core."""
