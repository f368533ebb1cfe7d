"""Each module is run as `python -m benchmarks.NAME`; docs/figures.md gives the results."""
