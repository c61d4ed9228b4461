"""Derives the numbers in reference.json, networks.json and orbits.json again, with NumPy and SciPy alone.

Run `python -m tests.derive [NAME ...]`. It compares with the files and never writes to them.

- `model` holds the parameters and the equations.
- `integrate` solves them, and `shooting` finds and follows their periodic orbits.
- `nodes`, `networks` and `orbits` each map the entries of one file to the functions that derive them. Such a
  function receives the stored entry, and reads from it only the points at which its table was taken.
- `compare` says how close a derived number has to be.

The package under test is checked against these numbers, so nothing here may import it or Brian2.
"""
