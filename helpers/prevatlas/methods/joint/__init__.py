"""The joint map of survey and antenatal prevalence (Manda et al. 2015, stage C).

Start with ``fit``. It turns the table into ``observations`` and ``covariates``, builds the ``model``, and draws from
its ``posterior``. The area model in ``districts`` shares ``icar``, ``priors``, ``convergence`` and the algebra in
``gaussian``.
"""
