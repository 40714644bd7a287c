"""The pages of each notebook's report."""
