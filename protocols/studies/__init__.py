"""Protocols that ask one question many times over, as a sweep does, or that search for a design."""
