"""What users hold: a table with its notes, `plot` and `save`."""
