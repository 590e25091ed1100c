"""Studies on the public API of lwx, each run as `python -m analysis.NAME STORE`."""
