"""Parameter files, papermill, HTML and PDF, and the command line. It knows no statistics."""
