"""Spatial prevalence reports from geolocated household surveys."""

from prevatlas import moved
from prevatlas.lazy import public_names

__version__ = "0.3.0"
__all__, __getattr__ = public_names(__name__, __file__)
moved.install()


def __dir__() -> list[str]:
    return __all__
