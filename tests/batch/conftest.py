import pytest

from desk import Desk, stand_in
from prevatlas.batch import runner


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "supervise", stand_in)
    (tmp_path / "desk").mkdir()
    return Desk(tmp_path / "desk")
