"""The timing of excitable neurons: event describing functions and phase response curves on Brian2.

The public API is the `__all__` of this package and of its `protocols`, `plotting`, `experiment` and
`analysis`.
"""

from .analysis.curves.equilibria import Equilibrium
from .analysis.curves.ring_condition import Rhythm
from .analysis.recorded.detection import detect_events
from .analysis.recorded.recording import Recording, event_times
from .analysis.status import Status
from .base.errors import NoRestingStateError, ResultWarning, SimulationError
from .base.limits import Limits
from .base.versions import __version__ as __version__
from .io.lab_files import read_bursts, read_events
from .models.catalogue import HodgkinHuxley, PiecewiseLinear, ReboundBurster, WangBuzsaki, WangRinzel
from .models.circuit import Circuit, Connection, GapJunction
from .models.detectors import Burst, Threshold
from .models.drives import Perturbation, Pulse, Spike, Waveform
from .models.neuron import Neuron
from .models.node import Node, Ring
from .models.stimuli import Current, Modulation, Stimulus
from .models.synapse import Synapse
from .results.borders import Border
from .results.circuits import Basins, CircuitPrediction, CircuitRhythm, CircuitRun, LockingRange, Stability
from .results.diagrams import Diagram, RestState
from .results.edf import EDF
from .results.eprc import EPRC
from .results.gaits import Gait, Switching
from .results.loading import load
from .results.locking import IPRC, PRC, Locking
from .results.orbits import Branch, Orbit
from .results.prediction import RingPrediction, predict_ring
from .results.recorded import measure_edf, measure_eprc, measure_prc, measure_rhythm
from .results.result import Result
from .results.runs import Entrainment, ModulatedRun, RingRun, StimulusRun
from .results.studies import ArnoldTongue, Design, Robustness, SweepResult
from .simulation.embedding import to_brian

__all__ = [
    "EDF",
    "EPRC",
    "IPRC",
    "PRC",
    "ArnoldTongue",
    "Basins",
    "Border",
    "Branch",
    "Burst",
    "Circuit",
    "CircuitPrediction",
    "CircuitRhythm",
    "CircuitRun",
    "Connection",
    "Current",
    "Design",
    "Diagram",
    "Entrainment",
    "Equilibrium",
    "Gait",
    "GapJunction",
    "HodgkinHuxley",
    "Limits",
    "Locking",
    "LockingRange",
    "ModulatedRun",
    "Modulation",
    "Neuron",
    "NoRestingStateError",
    "Node",
    "Orbit",
    "Perturbation",
    "PiecewiseLinear",
    "Pulse",
    "ReboundBurster",
    "Recording",
    "RestState",
    "Result",
    "ResultWarning",
    "Rhythm",
    "Ring",
    "RingPrediction",
    "RingRun",
    "Robustness",
    "SimulationError",
    "Spike",
    "Stability",
    "Status",
    "Stimulus",
    "StimulusRun",
    "SweepResult",
    "Switching",
    "Synapse",
    "Threshold",
    "WangBuzsaki",
    "WangRinzel",
    "Waveform",
    "detect_events",
    "event_times",
    "load",
    "measure_edf",
    "measure_eprc",
    "measure_prc",
    "measure_rhythm",
    "predict_ring",
    "read_bursts",
    "read_events",
    "to_brian",
]
