"""District estimates from direct ones, and their change over the years."""
