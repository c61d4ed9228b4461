"""One orbit: its cycle, the return map, Newton's method and the multipliers."""

from .cycles import Cycle, NoOrbit, attempt
from .families import Family, Key, names_in
from .newton import Solution
from .phase_response import charge_unit, phase_responses
from .timing import events_of, first_event, rhythm_of_cycle

__all__ = [
    "Cycle",
    "Family",
    "Key",
    "NoOrbit",
    "Solution",
    "attempt",
    "charge_unit",
    "events_of",
    "first_event",
    "names_in",
    "phase_responses",
    "rhythm_of_cycle",
]
