import os
from pathlib import Path

import pytest

import prevatlas as pa
from prevatlas.settings.joint import MALAWI_26


@pytest.fixture(scope="session")
def shared():
    """Public data and reference values that cannot be redistributed; see docs/development.md."""
    folder = os.environ.get("PREVATLAS_TEST_DATA")
    if not folder:
        pytest.skip("PREVATLAS_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture
def malawi_table():
    return pa.read_table("sample:malawi_2010")


@pytest.fixture(scope="session")
def malawi_map():
    return MALAWI_26.read()


@pytest.fixture(scope="session")
def gambia(shared):
    return pa.Survey(pa.read_table(shared / "data/gambia/gambia.csv"), crs=32628)


@pytest.fixture(scope="session")
def simulation():
    return pa.simulate_survey("malawi_2010", clusters=160, women=5000)
