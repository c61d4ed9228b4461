"""Parameter values at which an orbit has a wanted period and phases."""

from .fitting import Slopes
from .settings import Designed, design
from .targets import Targets, leaders_in

__all__ = ["Designed", "Slopes", "Targets", "design", "leaders_in"]
