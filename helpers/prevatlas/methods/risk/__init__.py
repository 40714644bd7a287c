"""Risk factors as in Muleia et al. (2020): composite indices, selection by AIC, and odds ratios."""
