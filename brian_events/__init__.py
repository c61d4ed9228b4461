"""The timing of excitable neurons: event describing functions and phase response curves on Brian2.

The names below, those of `brian_events.plotting` and those of `protocols` are the public API.
"""

from ._errors import NoRestingStateError, ResultWarning, SimulationError
from ._limits import Limits
from ._versions import __version__ as __version__
from .analysis._edf import EDF
from .analysis._entrainment import Entrainment
from .analysis._eprc import EPRC
from .analysis._equilibria import Equilibrium
from .analysis._event_file import read_events
from .analysis._prediction import Rhythm, RingPrediction, predict_ring
from .analysis._recorded_edf import measure_edf
from .analysis._recorded_eprc import measure_eprc
from .analysis._recording import Recording, event_times
from .analysis._ring_run import RingRun
from .analysis._studies import ArnoldTongue, Design, Robustness, SweepResult
from .models._catalogue import HodgkinHuxley, ReboundBurster, WangBuzsaki, WangRinzel
from .models._detectors import Burst, Threshold
from .models._drives import Perturbation, Pulse, Spike
from .models._neuron import Neuron
from .models._node import Node, Ring
from .models._synapse import Synapse
from .simulation._embedding import to_brian
from .storage._archive import load

__all__ = [
    "EDF",
    "EPRC",
    "ArnoldTongue",
    "Burst",
    "Design",
    "Entrainment",
    "Equilibrium",
    "HodgkinHuxley",
    "Limits",
    "Neuron",
    "NoRestingStateError",
    "Node",
    "Perturbation",
    "Pulse",
    "ReboundBurster",
    "Recording",
    "ResultWarning",
    "Rhythm",
    "Ring",
    "RingPrediction",
    "RingRun",
    "Robustness",
    "SimulationError",
    "Spike",
    "SweepResult",
    "Synapse",
    "Threshold",
    "WangBuzsaki",
    "WangRinzel",
    "event_times",
    "load",
    "measure_edf",
    "measure_eprc",
    "predict_ring",
    "read_events",
    "to_brian",
]
