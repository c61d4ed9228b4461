"""Map which single pulse takes a circuit from one of its rhythms to another."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from brian_events import Circuit, Current, Perturbation, Ring, Status, Stimulus, Switching
from brian_events.analysis import wrapped
from brian_events.experiment import Protocol, Rounds, Size, checks, to_ms
from brian_events.rhythms.starts import Start

from .orbit import OrbitProtocol
from .prc import PRCProtocol, as_phases
from .sweep import Sweep

_SAME_RHYTHM = 0.005  # of the period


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

    Examples
    --------
    >>> ring, pulse = Ring([Node(Synapse.inhibitory())] * 2), Perturbation.excitatory()
    >>> strengths = [0.05, 0.5] * msiemens / cm**2
    >>> switching = SwitchingProtocol(ring, pulse, strengths, [0.25, 0.75], targets=[0]).run()
    >>> switching.table["status"].tolist()
    ['ok', 'extinguished', 'ok', 'extinguished']
    """

    circuit: Circuit | Ring
    perturbation: Perturbation
    strengths: Quantity
    phases: Sequence[float] | Quantity = field(default_factory=lambda: np.arange(40) / 40)
    _: KW_ONLY
    targets: Sequence[str | int] | None = None
    parameter: str = "g_max"
    stimuli: Iterable[Stimulus | Current] = ()
    start: Start | None = None

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, (Circuit, Ring), "a Circuit or a Ring")
        object.__setattr__(
            self,
            "strengths",
            (given := checks.vector("strengths", self.strengths))[
                np.unique(np.asarray(given), return_index=True)[1]
            ],
        )
        object.__setattr__(self, "phases", np.unique(as_phases(self.phases)))
        checks.instance("targets", self.targets, (list, tuple, type(None)), "a list of names such as ['a']")
        sweep = self._sweep(self._cells() or [0], self.start)
        object.__setattr__(self, "stimuli", sweep.protocol.arguments["stimuli"])

    def _cells(self) -> list[int]:
        return [Circuit.of(self.circuit).index(neuron, "targets") for neuron in self.targets or ()]

    def _sweep(self, cells: list[int], start: Start | None) -> Sweep:
        kicks = self.stimuli if start is self.start else ()
        prc = PRCProtocol(self.circuit, self.perturbation, self.phases, stimuli=kicks, start=start)
        return Sweep(prc, {"target": cells, f"perturbation.{self.parameter}": self.strengths})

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
        swept = (yield from self._sweep(cells, orbit).perform()).table
        first = pd.Series(
            [to_ms(orbit.period), *orbit.table["phase"]], ["period_ms", *(f"phase_{x}" for x in names)]
        )
        rhythms, numbers = _distinct_rhythms(swept, first)
        table = pd.DataFrame({"neuron": [names[int(k)] for k in swept["target"]]})
        table = table.join(swept[[swept.columns[1], "phase", "status"]]).assign(
            rhythm=numbers, cycles=swept["cycles"]
        )
        shape = (len(cells), len(self.strengths), len(self.phases))
        pulses = [_widest_margin(table, shape, number) for number in range(1, len(rhythms))]
        notes = () if pulses else ("No pulse of these led to another rhythm; try stronger or longer ones.",)
        return Switching(
            table=table,
            rhythms=rhythms,
            pulses=pd.DataFrame(pulses, columns=["rhythm", *table.columns[:3], "cycles", "margin"]),
            period=orbit.period,
            notes=notes,
        )


def _are_one(a: pd.Series, b: pd.Series) -> bool:
    apart = np.nan_to_num(wrapped((a - b).to_numpy()[1:], 1.0))
    is_near = max(abs(a.iloc[0] / b.iloc[0] - 1), *np.abs(apart)) < _SAME_RHYTHM
    return bool(is_near and a.isna().equals(b.isna()))


def _distinct_rhythms(swept: pd.DataFrame, first: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """And for each pulse, the number of the one in which it ends."""
    rhythms, numbers = [first], np.where(swept["status"] == Status.OK, 0, np.nan)
    for row in np.flatnonzero(swept["status"] == Status.SWITCHED):
        new = (
            swept.iloc[row]
            .reindex(["new_" + name for name in first.index])
            .astype(float)
            .set_axis(first.index)
        )
        if not any(_are_one(new, known) for known in rhythms[1:]):
            rhythms.append(new)
        numbers[row] = next(k for k in range(1, len(rhythms)) if _are_one(new, rhythms[k]))
    return pd.DataFrame(rhythms).reset_index(drop=True), numbers


def _widest_margin(table: pd.DataFrame, shape: tuple[int, int, int], rhythm: int) -> dict[str, Any]:
    """The pulse deepest among those that lead to this rhythm. Phases wrap round, and strengths end."""
    from scipy.ndimage import distance_transform_cdt, distance_transform_edt

    leads_there, count = (table["rhythm"] == rhythm).to_numpy().reshape(shape), shape[2]
    padded = np.pad(np.tile(leads_there, 3), ((0, 0), (1, 1), (0, 0)))
    steps, distances = (
        np.array([depth(of_one_neuron) for of_one_neuron in padded])[:, 1:-1, count : 2 * count].ravel()
        for depth in (distance_transform_cdt, distance_transform_edt)
    )
    best = np.lexsort((table["cycles"], -distances, -steps))[0]
    return table.iloc[best].to_dict() | {"rhythm": rhythm, "margin": int(steps[best]) - 1}
