"""What the notebooks of earlier releases call. ``moved.py`` puts these modules under their old import paths.

Users keep copies of those notebooks, so the names and arguments here never change. Each function only calls
``pa.tables``, ``pa.figures``, ``pa.findings`` and ``pa.Report`` as today's notebook does, so old copies get every
correction. Nothing else imports from this folder.
"""
