"""The geoadditive model of Muleia et al. (2020): covariates, smooths and a kriged surface."""
