"""Map which single pulse takes a circuit from one of its rhythms to another."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from brian_events import Circuit, Perturbation, Status, Switching
from brian_events.experiment import Protocol, Rounds, Size, checks, to_ms
from brian_events.rhythms import Beginning, KnownRhythm, Model, Start, Stimuli, as_phases, kinds_among
from brian_events.studies import widest_margin

from .orbit import OrbitProtocol
from .prc import PRCProtocol
from .sweep import Sweep


@dataclass(frozen=True, eq=False)
class SwitchingProtocol(Protocol[Switching]):
    """Perturb a rhythm once at every neuron, strength and phase, and see in which rhythm the circuit ends.

    This is a `Sweep` of `PRCProtocol`. For each other rhythm it gives the pulse with the widest margin.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring` with several stable rhythms.
    perturbation
        The pulse.
    strengths
        Values of the perturbation's `parameter`.
    phases
        From 0, at the perturbed neuron's own event, to below 1. They should be evenly spaced.
    targets
        The neurons to try, by name or position. By default all that fire.
    parameter
        The parameter of the perturbation's synapse that sets its strength.
    stimuli, start
        What starts the first rhythm, as for `OrbitProtocol`.
    max_duration
        As for `PRCProtocol`.

    Examples
    --------
    >>> ring, pulse = Ring([Node(Synapse.inhibitory())] * 2), Perturbation.excitatory()
    >>> strengths = [0.05, 0.5] * msiemens / cm**2
    >>> switching = SwitchingProtocol(ring, pulse, strengths, [0.25, 0.75], targets=[0]).run()
    >>> switching.table["status"].tolist()
    ['ok', 'extinguished', 'ok', 'extinguished']
    """

    circuit: Model
    perturbation: Perturbation
    strengths: Quantity
    phases: Sequence[float] | Quantity = field(default_factory=lambda: np.arange(40) / 40)
    _: KW_ONLY
    targets: Sequence[str | int] | None = None
    parameter: str = "g_max"
    stimuli: Stimuli = ()
    start: Start | None = None
    max_duration: Quantity | None = None

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.circuit, self.stimuli, self.start)
        strengths = checks.vector("strengths", self.strengths)
        _, in_order = np.unique(np.asarray(strengths), return_index=True)
        checks.instance("targets", self.targets, (list, tuple, type(None)), "a list of names such as ['a']")
        self._set(
            strengths=strengths[in_order], phases=np.unique(as_phases(self.phases)), stimuli=beginning.stimuli
        )
        self._sweep(self._cells() or [0], self.stimuli, self.start)

    def _cells(self) -> list[int]:
        return [Circuit.of(self.circuit).index(neuron, "targets") for neuron in self.targets or ()]

    def _sweep(self, cells: list[int], stimuli: Stimuli, start: Start | None) -> Sweep:
        options: dict[str, Any] = {"stimuli": stimuli, "start": start, "max_duration": self.max_duration}
        prc = PRCProtocol(self.circuit, self.perturbation, self.phases, **options)
        return Sweep(prc, {"protocol.target": cells, f"perturbation.{self.parameter}": self.strengths})

    def size(self) -> Size:
        cells = len(self.targets or Circuit.of(self.circuit).neurons)
        return Size(cells * len(self.strengths) * len(self.phases), 0.0)

    def rounds(self) -> Rounds[Switching]:
        orbit = yield from OrbitProtocol(self.circuit, self.stimuli, start=self.start).perform()
        if not orbit.stable:
            why = orbit.notes[0] if orbit.period is None else f"The one that was found is {orbit.stability}."
            raise ValueError(f"There is no stable rhythm to begin in. {why} Give other stimuli, or a start.")
        names = list(orbit.lags)
        cells = self._cells() or [k for k, lag in enumerate(orbit.lags.values()) if lag is not None]
        swept = (yield from self._sweep(cells, (), orbit).perform()).table
        first = pd.DataFrame(
            [[to_ms(orbit.period), *orbit.table["phase"]]],
            columns=["period_ms", *(f"phase_{x}" for x in names)],
        )
        others, numbers = _other_rhythms(swept, list(first))
        target, strength = swept.columns[:2]
        table = pd.DataFrame({"neuron": [names[int(k)] for k in swept[target]]})
        table = table.join(swept[[strength, "phase", "status"]]).assign(rhythm=numbers)
        table = table.join(swept[["cycles", "error_ms"]])
        shape = (len(cells), len(self.strengths), len(self.phases))
        pulses = [widest_margin(table, shape, number) for number in range(1, len(others) + 1)]
        notes = () if pulses else ("No pulse of these led to another rhythm; try stronger or longer ones.",)
        return Switching(
            table=table,
            rhythms=pd.concat([first, others], ignore_index=True),
            pulses=pd.DataFrame(pulses, columns=["rhythm", *table.columns[:3], "cycles", "margin"]),
            period=orbit.period,
            notes=notes,
        )


def _other_rhythms(swept: pd.DataFrame, columns: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """Each once; and for each pulse the number of the one in which it ends, where 0 is the first rhythm."""
    switched = swept["status"] == Status.SWITCHED
    ends = swept[switched].reindex(columns=[f"new_{name}" for name in columns]).set_axis(columns, axis=1)
    rows = ends.to_numpy(dtype=float)
    kinds = kinds_among(KnownRhythm.of_lags(row[0], row[0] * row[1:]) for row in rows)
    numbers = np.where(swept["status"] == Status.OK, 0, np.nan)
    numbers[switched] = np.add(kinds, 1)
    return ends.iloc[np.unique(kinds, return_index=True)[1]], numbers
