"""Circuits and input times in, event times and traces out."""
