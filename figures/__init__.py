"""One script for each figure. `python -m figures` runs them all, and `python -m figures NAME` runs one."""
