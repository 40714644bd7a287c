"""DHS and AIS files as downloaded, joined into one survey."""
