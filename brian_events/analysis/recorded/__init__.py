"""Curves from recorded events, which jitter and have gaps."""
