"""The joint map of survey and antenatal prevalence (Manda et al. 2015, stage C)."""
