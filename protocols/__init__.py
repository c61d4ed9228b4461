"""Reusable experiments: what to stimulate, and what to measure.

They can also be imported from `brian_events.protocols`.
"""

import sys
from importlib import import_module

if __name__ == "protocols":  # both names must lead to the same modules, and so to the same classes
    import_module("brian_events.protocols")
    for _name in [name for name in sys.modules if name.startswith("brian_events.protocols.")]:
        sys.modules[_name.removeprefix("brian_events.")] = sys.modules[_name]

from brian_events.experiment import Protocol, load_export, protocol_of, repeat

from .basins import BasinProtocol
from .border import BorderProtocol
from .circuit import CircuitProtocol
from .continuation import ContinuationProtocol
from .design import DesignProtocol
from .diagram import DiagramProtocol
from .edf import EDFProtocol
from .entrainment import EntrainmentProtocol
from .eprc import EPRCProtocol
from .gait import GaitProtocol
from .iprc import IPRCProtocol
from .locking import LockingProtocol
from .locking_range import LockingRangeProtocol
from .modulation import ModulationProtocol
from .orbit import OrbitProtocol
from .prc import PRCProtocol
from .prediction import PredictionProtocol
from .ring import RingProtocol
from .robustness import RobustnessProtocol
from .stability import StabilityProtocol
from .stimulus import StimulusProtocol
from .sweep import Sweep
from .switching import SwitchingProtocol
from .tongue import TongueProtocol

__all__ = [
    "BasinProtocol",
    "BorderProtocol",
    "CircuitProtocol",
    "ContinuationProtocol",
    "DesignProtocol",
    "DiagramProtocol",
    "EDFProtocol",
    "EPRCProtocol",
    "EntrainmentProtocol",
    "GaitProtocol",
    "IPRCProtocol",
    "LockingProtocol",
    "LockingRangeProtocol",
    "ModulationProtocol",
    "OrbitProtocol",
    "PRCProtocol",
    "PredictionProtocol",
    "Protocol",
    "RingProtocol",
    "RobustnessProtocol",
    "StabilityProtocol",
    "StimulusProtocol",
    "Sweep",
    "SwitchingProtocol",
    "TongueProtocol",
    "load_export",
    "protocol_of",
    "repeat",
]
