"""Parameter values at which an orbit has a wanted period and phases."""

from .fitting import Slopes, Targets
from .settings import Designed, design

__all__ = ["Designed", "Slopes", "Targets", "design"]
