"""Generating, compiling and caching programs."""
