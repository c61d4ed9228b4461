"""Reusable experiments: what to stimulate, and what to measure."""

from ._design import DesignProtocol
from ._edf import EDFProtocol
from ._entrainment import EntrainmentProtocol
from ._eprc import EPRCProtocol
from ._protocol import Protocol
from ._replay import load_export, protocol_of, repeat
from ._ring import RingProtocol
from ._robustness import RobustnessProtocol
from ._sweep import Sweep
from ._tongue import TongueProtocol

__all__ = [
    "DesignProtocol",
    "EDFProtocol",
    "EPRCProtocol",
    "EntrainmentProtocol",
    "Protocol",
    "RingProtocol",
    "RobustnessProtocol",
    "Sweep",
    "TongueProtocol",
    "load_export",
    "protocol_of",
    "repeat",
]
