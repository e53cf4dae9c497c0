"""Other libraries' interfaces, on top of ours."""
