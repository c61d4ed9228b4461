"""Immutable values that hold Brian2 equation strings and parameters."""
