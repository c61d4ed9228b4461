"""Turn a pattern of events into whole states: open the circuit, and play the pattern to its synapses."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from brian2 import Quantity, ms, volt

from ...analysis.known_rhythm import KnownRhythm
from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Outcome, Rounds, State
from ...models.circuit import Circuit, Connection
from ...models.drives import Pulse
from ...models.neuron import form_of
from ...models.stimuli import Modulation, Stimulus
from ...simulation.wiring import Wiring, wire
from ..rest.clamp import Clamp
from ..rest.field import RestField
from ..single.cycles import NoOrbit, System, stretches

_BOOST = 3.0  # of the synapses, at the start of a priming
_HELD_CYCLES, _FADING_CYCLES = 3, 5
PRIMING_CYCLES = _HELD_CYCLES + _FADING_CYCLES
LEAD_IN_CYCLES = PRIMING_CYCLES + 1
NEVER = 1000.0  # cycles until a silent neuron's first event
_OWN_PHASES = 64  # at which a neuron that fires by itself can be started
BRIEFER = 8  # The usual pulse then lasts about 0.3 ms, as do the briefest spikes of the usual models.
_SPIKE_WIDTH = float(Pulse().width / ms)


def priming(period: float, slowness: float = 1.0) -> Modulation:
    """Stronger synapses at first, which fade. That reaches responses that do not start from rest."""
    times = np.array([0, _HELD_CYCLES, PRIMING_CYCLES]) * period * slowness
    return Modulation("weight", times * ms, [_BOOST, _BOOST, 1], ramp=True, relative=True)


def pulse_into(circuit: Circuit, connection: int, width: float = _SPIKE_WIDTH) -> Pulse:
    """In the unit of the voltage that this connection listens to."""
    one = wire(circuit, (), None, True).inputs[connection]
    if one.form.pre_dim is volt.dim:
        return Pulse(width * ms)
    low, high = (-1.0, 1.0) if one.source is None else _swing_of(circuit, one.source)
    return Pulse(width * ms, *(Quantity(x, dim=one.form.pre_dim) for x in (high, low)))


@lru_cache(maxsize=64)
def _swing_of(circuit: Circuit, cell: int) -> tuple[float, float]:
    """A voltage that stands for its rest, and one for its spike."""
    return Clamp.of(RestField.of(System.fixed(circuit))).swing_of(cell)


def phases_to_play(rhythm: KnownRhythm) -> Floats:
    """As one row for `Opened.played`."""
    return np.nan_to_num(rhythm.phases, nan=NEVER)[None]


class Drive(NamedTuple):
    """What stands for an event. Whether that should be like a spike or a burst is not known beforehand."""

    width: float
    primed: bool


def drives_at(period: float) -> list[Drive]:
    widths = dict.fromkeys([min(_SPIKE_WIDTH, period / 4), period / 4, period / 8, 0.45 * period])
    return [Drive(width, primed) for width in widths for primed in (True, False)]


def brief_drives_at(period: float) -> list[Drive]:
    """For cells with briefer spikes than the usual pulse, which makes them fire twice, or too soon.

    A rhythm near its fold is reached only by a pulse within about a factor of two of the real spike.
    """
    usual = min(_SPIKE_WIDTH, period / 4)
    return [Drive(usual / times, primed=False) for times in (BRIEFER / 4, BRIEFER / 2, BRIEFER)]


@dataclass(frozen=True, eq=False)
class Opened:
    """A circuit whose synapses hear pulses in place of their sources. Those that cannot, stay as they are."""

    circuit: Circuit
    closed: Circuit
    wiring: Wiring  # of the closed one
    recall: Quantity | None
    rest: State  # after a while without input
    own_cycles: dict[int, list[State]]  # of the neurons that fire by themselves, by the phase of their event

    def stimuli(self, periods: Floats, firsts: Floats, width: float, cycles: int) -> list[Stimulus]:
        """`firsts` is (trial, neuron), and holds the time of each neuron's first event."""
        found = []
        for x in self.wiring.inputs:
            if x.connection is None or x.source is None:
                continue
            link = self.circuit.connections[x.connection]
            if isinstance(link, Connection) and link.source is None:
                timing = {"period": periods * ms, "start": firsts[:, x.source] * ms, "repeats": cycles}
                pulse = pulse_into(self.closed, x.connection, width)
                found.append(Stimulus(connection=x.connection, pulse=pulse, **timing))
        return found

    def _start(self, phases: Floats) -> State:
        """With each neuron that fires by itself on its way to an event at its phase."""
        rest = self.rest
        values, refractory, spikes = rest.values.copy(), list(rest.refractory), list(rest.spikes_ms)
        owners = np.array(
            [k if in_neuron else -1 for in_neuron, k, _ in self.wiring.structure.variables.values()]
        )
        for cell, states in self.own_cycles.items():
            state = states[round(phases[cell] * len(states)) % len(states)]
            values[owners == cell] = state.values[owners == cell]
            refractory[cell], spikes[cell] = state.refractory[cell], state.spikes_ms[cell]
        return replace(rest, values=values, refractory=tuple(refractory), spikes_ms=tuple(spikes))

    def played(self, period: float, phases: Floats, drive: Drive) -> Rounds[list[State]]:
        """The state after each row of phases has been played. A phase beyond 1 joins in later."""
        stimuli: list[Stimulus | Modulation] = [
            *self.stimuli(np.array([period]), phases * period, drive.width, LEAD_IN_CYCLES + 1)
        ]
        if drive.primed and stimuli:
            stimuli.append(priming(period))
        durations = period * (LEAD_IN_CYCLES + np.array([_middle_of_longest_gap(row) for row in phases]))
        states = [self._start(row) for row in phases]
        runs = yield stretches(self.circuit, stimuli, durations, state=states, recall=self.recall)
        return [run.state for run in runs if run.state is not None]


def _middle_of_longest_gap(phases: Floats) -> float:
    ordered = np.sort(phases % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    return float((ordered[gaps.argmax()] + gaps.max() / 2) % 1)


def _without_sources(circuit: Circuit, wiring: Wiring, played: Collection[int]) -> Circuit:
    detectors = dict(circuit.detectors)
    for (name, neuron), cell in zip(circuit.neurons.items(), wiring.cells, strict=True):
        if neuron.threshold is None:  # its level may have come from a synapse that it sends
            detectors[name] = replace(
                detectors[name], level=Quantity(cell.level, dim=form_of(neuron).voltage_dim)
            )
    links = [
        replace(link, source=None)
        if isinstance(link, Connection) and x.form.takes_pulses and x.source in played
        else link
        for link, x in zip(circuit.connections, wiring.inputs, strict=False)
    ]
    return Circuit(circuit.neurons, links, detectors)


def _own_periods(run: Outcome) -> dict[int, float]:
    """Of the neurons that still fire at the end of a run without input."""
    late = {k: x for k, x in enumerate(run.events_ms) if len(x) > 1 and x[-1] > run.duration_ms / 2}
    return {k: float(times[-1] - times[-2]) for k, times in late.items()}


def opened(
    circuit: Circuit, longest_period: float, played: Collection[int] | None = None, recall: float = 0.0
) -> Rounds[Opened]:
    """Pulses stand in for the `played` neurons, by default all. Its states reach at least `recall` back."""
    wiring = wire(circuit, (), None, True)
    alone = _without_sources(circuit, wiring, range(len(circuit.neurons)) if played is None else played)
    delay = max([recall / 1e3, *(x.longest_delay for x in wiring.inputs)])
    (run,) = yield stretches(alone, (), np.array([4 * longest_period]))
    if run.state is None:
        raise NoOrbit(Status.DIVERGED, "The integration failed even without synapses.")
    own_cycles = {}
    for cell, period in _own_periods(run).items():
        if played is not None and cell not in played:
            continue
        next_event = run.events_ms[cell][-1] + period - run.duration_ms
        waits = (next_event - period * np.arange(_OWN_PHASES) / _OWN_PHASES) % period + period
        samples = yield stretches(alone, (), waits, state=run.state)
        own_cycles[cell] = [sample.state or run.state for sample in samples]
    return Opened(alone, circuit, wiring, 1e3 * delay * ms if delay else None, run.state, own_cycles)
