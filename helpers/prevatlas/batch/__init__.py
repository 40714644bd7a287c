"""Parameter files, papermill, HTML and PDF, and the command line. It knows no statistics.

A batch goes through these modules:

1. ``parameters`` reads a parameter file, and ``plan`` lists the runs that it asks for.
2. ``runner`` decides which of them must be repeated, and hands each to ``supervise``, here or on a ``cluster``.
3. That starts a ``worker`` process, in which ``kernel`` executes the notebook and ``render`` makes its report.
4. ``folders`` puts the finished run in place.
5. ``audit`` judges every run in the output folder, ``index`` lists them, and ``bundle`` zips those fit to share.
"""
