"""An orbit followed along a parameter, with its bifurcations."""

from .locking import ForcedRhythm

__all__ = ["ForcedRhythm"]
