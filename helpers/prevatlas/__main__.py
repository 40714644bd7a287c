"""``python -m prevatlas`` is the ``prevatlas`` command."""

from prevatlas.batch.cli import app

app(prog_name="prevatlas")
