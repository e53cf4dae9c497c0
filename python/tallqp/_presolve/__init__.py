"""Finds the tall problem inside a sparse one. The core reduces it; this carries the arrays."""
