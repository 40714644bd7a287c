"""Surveys with a known truth, written in the format of DHS files, and the study that tests the methods on them."""
