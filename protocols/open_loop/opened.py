"""The responses of a circuit's neurons to assumed patterns of events. Times are in ms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import ms

from brian_events import Circuit, Connection, Modulation, Pulse, Status, Stimulus
from brian_events.analysis import circuit_verdict, locking_verdict
from brian_events.experiment import Outcome, Rounds, Trial, Trials, Verdict, together

from ..chains.responses import has_lost_step
from ..chains.shapes import TRACED_CYCLES, Floats, Shape, shape_in

Shapes = Sequence[Shape | None]
PRIMING = 8  # cycles
_MOST_CYCLES, _TOLERANCE = 150, 0.001


def priming(period: float) -> Modulation:
    """Stronger synapses at first, so that a response that does not start from rest is found too."""
    return Modulation("weight", np.array([0, 3, PRIMING]) * period * ms, [2, 2, 1], ramp=True, relative=True)


def _scatter(events: Floats, period: float, drift: float) -> float | None:
    """The narrow band in which a steep synapse leaves the phase, as the steps fall on a played waveform."""
    if len(events) < PRIMING + 14 or drift > 1e-3:
        return None
    phases = events[-12:] - period * np.arange(12)
    band = float(np.ptp(phases))
    return band if band < 2 * _TOLERANCE and np.abs(np.diff(phases)).sum() > 2.5 * band else None


def steady_phase(run: Outcome, period: float) -> Verdict | None:
    """Once all its neurons lock 1:1, with the last one's last event as its time."""
    if not run.diverged and any(has_lost_step(run, k, period) for k in range(len(run.events_ms))):
        return Verdict(Status.LOST)
    remaining = 0.0
    for neuron in range(len(run.events_ms)):
        if (band := _scatter(run.events_ms[neuron], period, run.drift)) is not None:
            remaining = max(remaining, band)
            continue
        if (
            verdict := locking_verdict(run, neuron, period, _TOLERANCE)
        ) is None or verdict.status != Status.LOCKED:
            return verdict
        remaining = max(remaining, verdict.remaining_ms)
    return Verdict(Status.LOCKED, [run.events_ms[-1][-1]], remaining, period)


def steady_trials(
    circuit: Circuit, stimuli: Iterable[Stimulus], periods: Floats, checked: bool = False
) -> Trials:
    primed = PRIMING * periods.max()
    return Trials(
        circuit,
        [*stimuli, priming(periods.max())],
        (primed + 5 * periods) * ms,
        until=lambda run: steady_phase(run, periods[run.index]),
        max_duration=(primed + _MOST_CYCLES * periods) * ms,
        traced=False,
        checked=checked,
    )


def phases_of(runs: Iterable[Outcome]) -> Floats:
    """NaN where a run did not lock."""
    return np.array(
        [
            x.verdict.times_ms[0] % x.verdict.cycle_ms if x.verdict.status == Status.LOCKED else np.nan
            for x in runs
        ]
    )


def traced_shape(
    circuit: Circuit, stimuli: Iterable[Stimulus | Modulation], period: float, until: float
) -> Rounds[Shape | None]:
    """Of the last neuron."""
    last_part = (until - TRACED_CYCLES * period) * ms
    (run,) = yield Trial(circuit, stimuli, until * ms, traced=True, traced_from=last_part, checked=False)
    return shape_in(run, len(circuit.neurons) - 1, period)


def playing(
    link: Connection, shape: Shape | None, shortest: float, events: Floats | None = None
) -> dict[str, Any]:
    """Arguments for a `Stimulus`. Until a neuron's shape is known, a pulse stands for it."""
    if shape is None:
        return {"times": (np.zeros(1) if events is None else events) * ms}
    return shape.played(link.synapse.on_pre is None, events, shortest)


@dataclass(frozen=True)
class Cut:
    """One neuron with open synapses."""

    circuit: Circuit
    sources: tuple[int, ...]  # of each of its connections

    def stimuli(
        self, shapes: Shapes, periods: Floats, phases: Floats, only: int | None = None
    ) -> list[Stimulus]:
        """`phases` is (trial, neuron). With `only`, the other sources are silent."""
        return [
            Stimulus(
                connection=k,
                period=periods * ms,
                start=(phases[:, source] % periods + periods) * ms,
                **playing(link, shapes[source], periods.min()),
            )
            for k, (source, link) in enumerate(zip(self.sources, self.links, strict=True))
            if only in (None, source)
        ]

    @property
    def links(self) -> list[Connection]:
        return [link for link in self.circuit.connections if isinstance(link, Connection)]

    def hearing(self, shapes: Shapes | None, only: int | None = None) -> Circuit:
        """Without the gap junctions that are played no voltage, since they would leak."""
        links = [
            replace(link, weight=0)
            if link.synapse.name == "gap junction" and not (shapes and shapes[j] and only in (None, j))
            else link
            for j, link in zip(self.sources, self.links, strict=True)
        ]
        return self.circuit if links == self.links else replace(self.circuit, connections=tuple(links))

    def respond(
        self, shapes: Shapes, periods: Floats, phases: Floats, only: int | None = None, checked: bool = False
    ) -> Rounds[list[Outcome]]:
        return (
            yield steady_trials(
                self.hearing(shapes, only), self.stimuli(shapes, periods, phases, only), periods, checked
            )
        )

    def shape(
        self, shapes: Shapes, period: float, phases: Floats, until: float, only: int | None = None
    ) -> Rounds[Shape | None]:
        stimuli = self.stimuli(shapes, np.array([period]), phases[None], only)
        return traced_shape(self.hearing(shapes, only), [*stimuli, priming(period)], period, until)

    def any_shape(self, period: float) -> Rounds[Shape | None]:
        """What it gives to a strong pulse through any of its synapses, as a first guess."""
        strong = Modulation("weight", [0] * ms, [3], relative=True)
        for width in (2.2, period / 4):
            for k, link in enumerate(self.links):
                stimulus = Stimulus(connection=k, period=period * ms, pulse=Pulse(width * ms))
                if link.synapse.name != "gap junction" and (
                    shape := (
                        yield from traced_shape(self.hearing(None), [stimulus, strong], period, 6 * period)
                    )
                ):
                    return shape
        return None

    def own_cycle(self) -> Rounds[tuple[float, Shape | None] | None]:
        """Its period and shape without input, if it fires by itself."""
        (run,) = yield Trial(
            self.hearing(None),
            (),
            200 * ms,
            until=lambda run: circuit_verdict(run, _TOLERANCE),
            max_duration=30_000 * ms,
            traced=False,
            pilot=True,
        )
        if run.verdict.status != Status.OSCILLATING or run.verdict.details.counts != [1]:
            return None
        period = run.verdict.times_ms[0]
        return period, (yield from traced_shape(self.hearing(None), (), period, run.duration_ms))


def cut_open(circuit: Circuit) -> list[Cut]:
    links = [
        half
        for link in circuit.connections
        for half in circuit.directed(link)
        if half.source is not None and half.weight
    ]
    cuts = []
    for name, neuron in circuit.neurons.items():
        own, detector = [link for link in links if link.target == name], circuit.detectors[name]
        levels = [
            x.synapse.parameters["v_th"]
            for x in (*own, *(x for x in links if x.source == name))
            if "v_th" in x.synapse.parameters
        ]
        if detector.level is None and neuron.threshold is None and levels:
            detector = replace(detector, level=levels[0])
        alone = Circuit({name: neuron}, [replace(link, source=None) for link in own], {name: detector})
        cuts.append(Cut(alone, tuple(circuit.index(str(link.source)) for link in own)))
    return cuts


def first_shapes(cuts: list[Cut], period: float) -> Rounds[tuple[list[Shape | None], dict[int, float]]]:
    """And the periods of the pacemakers, which fire by themselves and get no input."""
    cycles = yield from together([cut.own_cycle() for cut in cuts])
    guesses = iter(
        (
            yield from together(
                [cut.any_shape(period) for cut, own in zip(cuts, cycles, strict=True) if own is None]
            )
        )
    )
    shapes = [next(guesses) if own is None else own[1] for own in cycles]
    return shapes, {k: own[0] for k, own in enumerate(cycles) if own and not cuts[k].sources}


def next_shapes(
    cuts: list[Cut], shapes: Shapes, period: float, phases: Floats, cycles: float
) -> Rounds[list[Shape | None]]:
    """What each neuron gives under the pattern; its old shape if it gives nothing."""
    found = yield from together([cut.shape(shapes, period, phases, cycles * period) for cut in cuts])
    return [new.halfway_to(old) if new else old for new, old in zip(found, shapes, strict=True)]
