"""From a rough idea of a rhythm, or from none, to an orbit."""

from .many_runs import Search
from .parts import parts_of
from .patterns import LEAD_IN_CYCLES

__all__ = ["LEAD_IN_CYCLES", "Search", "parts_of"]
