"""What protocols share that ask one question many times over: their points, and their tables."""

from ..experiment.protocol import result_kind
from .margins import widest_margin
from .robustness import robustness_of
from .sampling import scattered, spread_off_symmetries
from .sweep_tables import Found, SweptPoints, is_a_fault
from .variants import variants_of

__all__ = [
    "Found",
    "SweptPoints",
    "is_a_fault",
    "result_kind",
    "robustness_of",
    "scattered",
    "spread_off_symmetries",
    "variants_of",
    "widest_margin",
]
