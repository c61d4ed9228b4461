"""All the branches of a circuit along one parameter: its rest states, and the orbits that it has."""

from .survey import Survey

__all__ = ["Survey"]
