"""Correcting prevalence for people who were not tested (Manda et al. 2015, stages A and B)."""
