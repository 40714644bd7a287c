"""A simulation study of every method against known truth."""
