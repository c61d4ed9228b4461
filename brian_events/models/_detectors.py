"""Event detectors: what counts as a node's output event."""

from dataclasses import dataclass

from brian2 import Quantity, volt

from .. import _checks
from ._value import Value


@dataclass(frozen=True, eq=False)
class Threshold(Value):
    """One event at each upward crossing of a voltage.

    Parameters
    ----------
    level
        By default the neuron's own threshold or, if it has none, the synapse's ``v_th``.
    """

    level: Quantity | None = None

    def __post_init__(self) -> None:
        if self.level is not None:
            _checks.scalar("level", self.level, volt.dim)


@dataclass(frozen=True, eq=False)
class Burst(Value):
    """One event for each burst, at its first spike. Results add its spike count and duration.

    Parameters
    ----------
    gap
        A spike that follows the last by more than this starts a new burst.
    level
        The voltage at which spikes are taken, as for `Threshold`.
    """

    gap: Quantity
    level: Quantity | None = None

    def __post_init__(self) -> None:
        _checks.duration_ms("gap", self.gap)
        Threshold(self.level)
