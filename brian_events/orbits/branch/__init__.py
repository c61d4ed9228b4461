"""An orbit followed along a parameter, with its bifurcations."""

from .arms import Curve
from .locking import ForcedRhythm

__all__ = ["Curve", "ForcedRhythm"]
