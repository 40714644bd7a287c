"""The parameters of each notebook: their types, and how they turn into checked data.

Defaults and descriptions stand in each notebook's parameters cell. Importing this package loads no
numerical library, so that a batch with nothing to do ends at once: readers are imported where used.
"""
