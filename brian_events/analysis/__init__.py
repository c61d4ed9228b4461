"""Event times in; verdicts, curves and predictions out. Nothing here simulates, draws or opens a file.

These names are for the authors of protocols. Their times are plain numbers in ms.
"""

from . import status
from .curves.edf import lower_edge
from .events import Verdict, wrapped
from .steady.forcing import Forcing
from .steady.locking import locking_verdict, outputs_per_input
from .steady.ring import ring_verdict

__all__ = [
    "Forcing",
    "Verdict",
    "locking_verdict",
    "lower_edge",
    "outputs_per_input",
    "ring_verdict",
    "status",
    "wrapped",
]
