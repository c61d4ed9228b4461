"""The kit for writing a protocol. Every built-in protocol is written with it; see docs/own-protocols.md."""

from ..analysis.events import Verdict
from ..base import checks
from ..base.errors import warn
from ..base.units import column_name, column_values, from_ms, to_ms
from ..models.parameters import find_parameter, with_values
from ..simulation.outcome import Outcome
from ..simulation.state import State
from ..simulation.trials import Trial, Trials
from .arguments import changed_arguments
from .protocol import Protocol, Size
from .replay import load_export, protocol_of, repeat
from .rounds import Rounds, together
from .tables import burst_columns, event_table, trace_table

__all__ = [
    "Outcome",
    "Protocol",
    "Rounds",
    "Size",
    "State",
    "Trial",
    "Trials",
    "Verdict",
    "burst_columns",
    "changed_arguments",
    "checks",
    "column_name",
    "column_values",
    "event_table",
    "find_parameter",
    "from_ms",
    "load_export",
    "protocol_of",
    "repeat",
    "to_ms",
    "together",
    "trace_table",
    "warn",
    "with_values",
]
