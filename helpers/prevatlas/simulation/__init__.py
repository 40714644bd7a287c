"""Surveys with a known truth, written in the format of DHS files."""
