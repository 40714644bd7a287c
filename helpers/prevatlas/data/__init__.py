"""Files in, a checked survey or area table out."""
