"""Verdicts on simulated events: whether a response or a rhythm has settled, and to what."""
