"""Inverse-distance weights when respondents share locations (Kim, Achana and Petrou 2019)."""
