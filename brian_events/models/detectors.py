"""Event detectors: what counts as a neuron's output event."""

from collections.abc import Iterable
from dataclasses import dataclass

from brian2 import Quantity

from ..base import checks
from ..base.units import to_ms
from .catalogue_equations import USUAL_LEVELS
from .neuron import Neuron, form_of
from .synapse import Synapse
from .value import Value

SILENT = 1e30  # a level that is never reached


@dataclass(frozen=True, eq=False)
class Threshold(Value):
    """One event at each crossing of a voltage.

    Parameters
    ----------
    level
        By default the neuron's own threshold or, if it has none, the synapse's ``v_th``.
    direction
        "up" or "down".

    Examples
    --------
    >>> node = Node(Synapse.inhibitory(), detector=Threshold(60 * mV, direction="down"))
    >>> StimulusProtocol(node, times=[0] * ms).run().table["time_ms"].round(1).tolist()
    [13.8]
    """

    level: Quantity | None = None
    direction: str = "up"

    def __post_init__(self) -> None:
        checks.one_of("direction", self.direction, ("up", "down"))
        if self.level is not None:
            checks.scalar("level", self.level)


@dataclass(frozen=True, eq=False)
class Burst(Value):
    """One event for each burst, at its first spike. Results add its spike count and duration.

    Parameters
    ----------
    gap
        A spike that follows the last by more than this starts a new burst.
    level
        The voltage at which spikes are taken, as for `Threshold`.

    Examples
    --------
    >>> node = Node(Synapse.inhibitory(), ReboundBurster(), Burst(gap=30 * ms))
    >>> node.detector.gap
    30. * msecond
    """

    gap: Quantity
    level: Quantity | None = None

    def __post_init__(self) -> None:
        checks.duration_ms("gap", self.gap)
        Threshold(self.level)


Detector = Threshold | Burst


def burst_gap(detector: Detector) -> float | None:
    """In ms."""
    return to_ms(detector.gap) if isinstance(detector, Burst) else None


def is_downward(detector: Detector) -> bool:
    return isinstance(detector, Threshold) and detector.direction == "down"


def level_of(detector: Detector, neuron: Neuron, synapses: Iterable[Synapse]) -> float | None:
    """The detection voltage in SI, or None where the neuron's own threshold is used."""
    checks.instance("detector", detector, (Threshold, Burst), "a Threshold(...) or Burst(...)")
    form = form_of(neuron)
    held = form.refractory is not None and any(e.held_when_refractory for e in form.equations)
    if form.reset and (detector.level is not None or is_downward(detector)):
        raise ValueError(
            "A neuron with a reset spikes at its own threshold; leave out the level and direction."
        )
    if held and (
        is_downward(detector) or (detector.level is not None and isinstance(neuron.refractory, str))
    ):
        raise ValueError(
            "This neuron's refractoriness starts at its threshold; leave out the level and direction."
        )
    if detector.level is not None:
        return float(checks.scalar("level", detector.level, form.voltage_dim))
    if neuron.threshold is not None:
        return None
    for synapse in synapses if neuron.voltage else ():
        if synapse.parameters.dims.get("v_th") is form.voltage_dim:
            return synapse.parameters.si["v_th"]
    if neuron.voltage is None:
        return SILENT
    if neuron.equations in USUAL_LEVELS:
        return USUAL_LEVELS[neuron.equations]
    raise ValueError(
        "It is not known at which voltage a spike counts. Give the Neuron a threshold such as 'v > 0*mV', or "
        "give its Node or Circuit a detector such as Threshold(0*mV), with a level that suits the neuron. If "
        "it has no events at all, pass voltage=None to the Neuron."
    )


def has_a_level(neuron: Neuron) -> bool:
    """Whether it is known, without a detector or a synapse, at which voltage its spikes count."""
    return neuron.threshold is not None or neuron.voltage is None or neuron.equations in USUAL_LEVELS
