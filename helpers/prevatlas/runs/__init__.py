"""A run folder's format, written and read.

``format``, ``tables`` and ``surface`` know the files, and ``upgrade`` brings those of earlier releases up to date.
``subjects`` and ``handover`` give a later model what it needs of a run. For the policy brief, ``results`` gathers runs
(``finished``) into surveys (``by_survey``) and countries (``by_country``).
"""
