"""Event times in; verdicts, curves and predictions out. Nothing here simulates, draws or opens a file.

These names are for the authors of protocols. Their times are plain numbers in ms.
"""

from . import status
from .curves.edf import lower_edge
from .curves.loop_maps import loop_multiplier, measured_multiplier
from .events import runs_of, wrapped
from .recorded.rhythm import cycle_table, lifetime
from .steady.circuit import circuit_verdict, mean_period
from .steady.forcing import Forcing
from .steady.locking import locking_verdict, outputs_per_input
from .steady.ring import ring_verdict

__all__ = [
    "Forcing",
    "circuit_verdict",
    "cycle_table",
    "lifetime",
    "locking_verdict",
    "loop_multiplier",
    "lower_edge",
    "mean_period",
    "measured_multiplier",
    "outputs_per_input",
    "ring_verdict",
    "runs_of",
    "status",
    "wrapped",
]
