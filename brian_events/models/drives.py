"""How an input event reaches a synapse."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from brian2 import Quantity, cm, ms, msiemens, mV

from ..base import checks
from .node import Node, Ring
from .synapse import Synapse
from .value import Value


@dataclass(frozen=True, eq=False)
class Pulse(Value):
    """The paper's input event: a square pulse, timed by its rising edge.

    Parameters
    ----------
    width
        How long it holds a graded synapse's ``release`` at 1. A spike-triggered synapse ignores it.
    high, low
        ``v_pre`` during and between pulses, for a graded synapse that defines no ``release``.
    jitter
        The standard deviation of a random shift of each pulse.

    Examples
    --------
    >>> node = Node(Synapse.inhibitory())
    >>> EDFProtocol(node, [40] * ms, drive=Pulse(width=3 * ms)).run().table["onset_ms"].round(1).tolist()
    [12.6]
    """

    width: Quantity = field(default_factory=lambda: 2.2 * ms)
    high: Quantity = field(default_factory=lambda: 100 * mV)
    low: Quantity = field(default_factory=lambda: -100 * mV)
    jitter: Quantity = field(default_factory=lambda: 0 * ms)

    def __post_init__(self) -> None:
        checks.duration_ms("width", self.width)
        checks.delay_ms("jitter", self.jitter)
        high = checks.scalar("high", self.high)
        if high <= checks.scalar("low", self.low, high.dim):
            raise ValueError("high must be above low.")


@dataclass(frozen=True, eq=False)
class Waveform(Value):
    """A presynaptic voltage that a `Stimulus` plays at each event, such as a recorded spike or burst.

    It is interpolated smoothly, cut short by the next event, and keeps its last value in between. That
    value also holds before the first event.

    Parameters
    ----------
    voltages
        The samples.
    dt
        The time between them.
    lead
        The time from the first sample to the event.

    Examples
    --------
    >>> spike = Waveform([-10, 40, 90, 40, -20, -10] * mV, dt=0.5 * ms, lead=0.4 * ms)
    >>> Stimulus(times=[5] * ms, pulse=spike).pulse.lead
    0.4 * msecond
    """

    voltages: Quantity
    dt: Quantity
    lead: Quantity

    def __post_init__(self) -> None:
        self._set(voltages=checks.vector("voltages", self.voltages))
        checks.duration_ms("dt", self.dt)
        checks.delay_ms("lead", self.lead)
        if len(self.voltages) < 5:
            raise ValueError("voltages must hold at least five samples.")


@dataclass(frozen=True, eq=False, init=False)
class Spike(Value):
    """A real presynaptic spike as the input event: the node is measured inside a chain.

    Parameters
    ----------
    before
        The nodes that lead up to the measured one, in order. By default they are copies of it: two for an
        ePRC, and for an eDF as many as it takes for the delay to stop changing.
    after
        The nodes that follow it, at whose end an ePRC is read. By default two copies of it.
    pulse
        What drives the chain's first node.
    upstream
        Nodes that an eDF's chain repeats to grow longer; `in_ring` sets them.
    max_depth
        The most laps by which an eDF's chain may grow. With 2 it stays as `before` has it.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), [50] * ms, drive=Spike()).run()
    >>> edf.table["onset_ms"].round(2).tolist()
    [12.83]
    """

    before: tuple[Node, ...] | None
    after: tuple[Node, ...] | None
    pulse: Pulse
    upstream: tuple[Node, ...] | None
    max_depth: int

    def __init__(
        self,
        before: Iterable[Node] | None = None,
        after: Iterable[Node] | None = None,
        pulse: Pulse | None = None,
        *,
        upstream: Iterable[Node] | None = None,
        max_depth: int = 32,
    ) -> None:
        for name, nodes in (("before", before), ("after", after), ("upstream", upstream)):
            self._set(**{name: None if nodes is None else checks.sequence(name, nodes, Node, "[a, b]")})
        if () in (self.before, self.upstream):
            empty = "before" if self.before == () else "upstream"
            raise ValueError(f"{empty} is empty; a spike needs at least one node to come from.")
        self._set(
            pulse=Pulse() if pulse is None else pulse, max_depth=checks.integer("max_depth", max_depth, 2)
        )
        checks.instance("pulse", self.pulse, Pulse, "a Pulse(...)")

    @classmethod
    def in_ring(cls, ring: Ring, index: int, pulse: Pulse | None = None) -> "Spike":
        """The drive for ``ring[index]``, with its real neighbours on either side as the chain."""
        checks.instance("ring", ring, Ring, "a Ring([...])")
        index = checks.integer("index", index, -len(ring), len(ring) - 1)
        neighbours = [ring[(index + step) % len(ring)] for step in (-2, -1, 1, 2)]
        lap = [ring[(index + step) % len(ring)] for step in range(len(ring))]
        shortest = next(n for n in range(1, len(lap) + 1) if lap == lap[:n] * (len(lap) // n))
        return cls(neighbours[:2], neighbours[2:], pulse, upstream=lap[:shortest])


@dataclass(frozen=True, eq=False)
class Perturbation(Value):
    """A second input: a brief pulse through a synapse of its own.

    Parameters
    ----------
    synapse
        Any synapse whose current has the neuron's units.
    pulse
        0.1 ms wide by default.

    Examples
    --------
    >>> Perturbation.inhibitory(tau_decay=3 * ms).synapse.parameters["tau_decay"]
    3. * msecond
    """

    synapse: Synapse
    pulse: Pulse = field(default_factory=lambda: Pulse(0.1 * ms))

    def __post_init__(self) -> None:
        checks.instance("synapse", self.synapse, Synapse, "a Synapse such as Synapse.excitatory()")
        checks.instance("pulse", self.pulse, Pulse, "a Pulse(...)")

    @classmethod
    def excitatory(cls, *, width: Quantity = 0.1 * ms, **parameters: Any) -> "Perturbation":
        """`Synapse.excitatory` at 0.1 mS/cm², with the same keywords."""
        return cls(Synapse.excitatory(**{"g_max": 0.1 * msiemens / cm**2} | parameters), Pulse(width))

    @classmethod
    def inhibitory(cls, *, width: Quantity = 0.1 * ms, **parameters: Any) -> "Perturbation":
        """`Synapse.inhibitory` at 0.1 mS/cm², with the same keywords."""
        return cls(Synapse.inhibitory(**{"g_max": 0.1 * msiemens / cm**2} | parameters), Pulse(width))
