"""Writing Brian2 code."""
