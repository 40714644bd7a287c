"""The frame of every web page."""

from html import escape
from pathlib import Path

from prevatlas import __version__

TEMPLATES = Path(__file__).parent / "templates"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, body: str, language: str = "en", made: str = "Made with prevatlas") -> str:
    """A whole page in the house style. Its policy forbids scripts and every network request."""
    return (
        f'<!doctype html>\n<html lang="{language}"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>'
        f"<style>{(TEMPLATES / 'report.css').read_text(encoding='utf-8')}</style></head>\n<body>{body}"
        f"<footer>{escape(made)} {__version__}</footer></body></html>\n"
    )
