"""Bytes to a table and back. Nothing here knows of surveys."""
