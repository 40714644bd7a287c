"""Real data that ``example:NAME`` stands for: downloaded once, from a fixed commit, and checked by its hash."""

import logging
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

from prevatlas.errors import InputError, suggest

PREFIX = "example:"
HOST_VARIABLE = "PREVATLAS_EXAMPLES_URL"
CACHE_VARIABLE = "PREVATLAS_EXAMPLES_DIR"
_HOST = "https://raw.githubusercontent.com"
_RISKMAP = "cran/RiskMap/50b726ef2dc50ab7fa00917146bd6d6ba450a0a4/data"


class Example(NamedTuple):
    """A file to download: its path on the host, its hash, and whom to thank for it."""

    path: str
    sha256: str
    credit: str


EXAMPLES = {
    "liberia": Example(
        f"{_RISKMAP}/liberia.rdata",
        "947bc846302a35a7cbfdb83572bcc8c930b9912e98bbda2ea3f107d419e57159",
        "Zouré et al. 2014 (RiskMap, MIT)",
    ),
    "loaloa": Example(
        f"{_RISKMAP}/loaloa.rdata",
        "d4b3a42c3ca0364dabe7b398a88da0c37959faf423293b3924f4448648e82674",
        "Diggle et al. 2007 (RiskMap, MIT)",
    ),
    "malawi_surveys": Example(
        "mrc-ide/naomi/dc9b7dc2a8a32d5f1db576819aaaed79eae7cabd/data/demo_survey_hiv_indicators.rda",
        "0b2a6a50e39aafa0cb3ab2e4d1bc787d7a23df45e41570fbc526e93371087302",
        "NSO Malawi, ICF: DHS, MPHIA (mrc-ide/naomi, MIT)",
    ),
    "malawi_population": Example(
        "mrc-ide/naomi/dc9b7dc2a8a32d5f1db576819aaaed79eae7cabd/data/demo_population_agesex.rda",
        "1cf6a048e2a805d0c4278e5445b7e2c6dc9d078b4fcc97cf39669da901416095",
        "NSO Malawi: census projections (mrc-ide/naomi, MIT)",
    ),
    "africa_population": Example(
        "afrimapr/afrilearndata/d8510ed4a732418c4cf1a385867604d341528ad0/inst/extdata/afripop2020.tif",
        "c0182844cc10ada42578c113c7169d3ff18518d9a9b287f45684d11e8f2c246f",
        "WorldPop 2020 (afrilearndata, CC BY 4.0)",
    ),
}


def credit(name: str) -> str | None:
    """Say whom to thank for an input file, or give None if it is not an example."""
    for key, example in EXAMPLES.items():
        if name == PREFIX + key:
            return example.credit
    return None


def fetch(name: str) -> Path:
    """Give the path of an example's file, which is downloaded the first time."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example '{name}'. {suggest(name, EXAMPLES)}")
    host = os.environ.get(HOST_VARIABLE, _HOST).rstrip("/")
    found = _retrieve(name, host, os.environ.get(CACHE_VARIABLE))
    if isinstance(found, str):
        raise InputError(found)
    return found


@cache
def _retrieve(name: str, host: str, folder: str | None) -> Path | str:
    """Give the file's path, or the reason why it cannot be had.

    The reason is returned and not raised, so that it is cached too and a process tries only once.
    """
    import pooch

    pooch.get_logger().setLevel(logging.WARNING)
    example = EXAMPLES[name]
    place = Path(folder or pooch.os_cache("prevatlas"))
    url = f"{host}/{example.path}"
    file = Path(example.path).name
    try:
        return Path(pooch.retrieve(url, f"sha256:{example.sha256}", file, place))
    except OSError as error:  # the errors of requests are of this kind too
        return _why_not(error, url, place)
    except ValueError as error:
        if not url.startswith(("http://", "https://")):  # pooch knows no such protocol
            return _why_not(error, url, place)
        return f"{file} from {url} is not the expected file: its hash differs. It was not kept; try again later."


def _why_not(error: Exception, url: str, place: Path) -> str:
    """Say whether the address, the connection or the cache is at fault, and what to do."""
    import requests

    file = url.rpartition("/")[2]
    failed = f"{file} could not be downloaded"
    or_copy = f"or put a copy in {place}."
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        if status >= 500 or status in (408, 429):
            return f"{failed}: the server is at fault. {url} answers {status}. Try again later, {or_copy}"
        return (
            f"{failed}: the address is at fault. {url} answers {status}. Set {HOST_VARIABLE} to a mirror that has it,"
            f" {or_copy}"
        )
    if isinstance(error, ValueError):  # it is malformed
        return f"{failed}: the address is at fault. {url} is no web address. Correct {HOST_VARIABLE}."
    if isinstance(error, requests.RequestException):
        return f"{failed}: the connection is at fault. {url} cannot be reached. Check it and any proxy, {or_copy}"
    return (
        f"{failed}: the cache is at fault. {place} cannot be used ({error}). Set {CACHE_VARIABLE} to a folder that you"
        " can write to."
    )
