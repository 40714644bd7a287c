"""Real data that ``example:NAME`` stands for: downloaded once, from a fixed commit, and checked by its hash."""

import logging
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

from prevatlas.errors import InputError, suggest

PREFIX = "example:"
HOST_VARIABLE, CACHE_VARIABLE = "PREVATLAS_EXAMPLES_URL", "PREVATLAS_EXAMPLES_DIR"
_HOST = "https://raw.githubusercontent.com"
_RISKMAP = "cran/RiskMap/50b726ef2dc50ab7fa00917146bd6d6ba450a0a4/data"


class Example(NamedTuple):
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
    "africa_population": Example(
        "afrimapr/afrilearndata/d8510ed4a732418c4cf1a385867604d341528ad0/inst/extdata/afripop2020.tif",
        "c0182844cc10ada42578c113c7169d3ff18518d9a9b287f45684d11e8f2c246f",
        "WorldPop 2020 (afrilearndata, CC BY 4.0)",
    ),
}


def credit(name: str) -> str | None:
    """Whom to thank for an input file, if it is an example."""
    found = EXAMPLES.get(name.removeprefix(PREFIX)) if name.startswith(PREFIX) else None
    return found.credit if found else None


def fetch(name: str) -> Path:
    if name not in EXAMPLES:
        raise InputError(f"There is no example '{name}'. {suggest(name, EXAMPLES)}")
    found = _retrieve(name, os.environ.get(HOST_VARIABLE, _HOST).rstrip("/"), os.environ.get(CACHE_VARIABLE))
    if isinstance(found, str):
        raise InputError(found)
    return found


@cache
def _retrieve(name: str, host: str, folder: str | None) -> Path | str:
    """The file, or why not: a process tries only once."""
    import pooch

    pooch.get_logger().setLevel(logging.WARNING)
    example, place = EXAMPLES[name], Path(folder or pooch.os_cache("prevatlas"))
    url, file = f"{host}/{example.path}", example.path.rpartition("/")[2]
    try:
        return Path(pooch.retrieve(url, f"sha256:{example.sha256}", file, place))
    except OSError:
        return f"{file} could not be downloaded from {url}. Check the connection, or put a copy in {place}."
    except ValueError:
        return f"{file} from {url} is not the expected file: its hash differs. It was not kept; try again later."
