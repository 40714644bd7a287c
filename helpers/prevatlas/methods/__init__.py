"""The numerical core: no files, no plots."""
