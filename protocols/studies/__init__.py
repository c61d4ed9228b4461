"""Protocols that wrap another protocol."""
