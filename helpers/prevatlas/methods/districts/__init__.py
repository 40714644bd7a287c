"""District estimates from direct ones, and their change over the years.

``direct`` makes the table of direct estimates, with help from ``sample_sizes`` and ``towns``. ``fit`` smooths it: the
model is a ``prior`` and a ``likelihood``, and ``sampler`` draws from its posterior.
"""
