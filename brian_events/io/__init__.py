"""The result file, and readers of lab files."""
