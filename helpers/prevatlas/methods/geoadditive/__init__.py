"""The geoadditive model of Muleia et al. (2020): covariates, smooths and a kriged surface.

Start reading at ``fit.py``. A fit goes through these steps:

1. ``prepare`` checks the input and states the problem, with ``response``, ``smooths`` and ``weights``.
2. ``scoring`` or ``solver`` estimates the parameters. Both solve the linear model of ``working`` again and again, with
   the surface's covariance from ``kernels`` and ``field``, or from ``lattice``.
3. ``inference`` gives the standard errors and the information criteria.
4. ``predict`` makes maps and ``areas`` averages them, both from ``posterior``.
5. ``checks`` compares kernels and cross-validates.
"""
