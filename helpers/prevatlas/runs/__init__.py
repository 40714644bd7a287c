"""A run folder's format, written and read."""
