"""Find models' stable equilibria by algebra alone, for many parameter values at once. Values are in SI.

The voltage is clamped at each value of a scan, and the other variables are brought to their steady state.
Wherever the voltage's own rate changes its sign along the scan, Newton's method finds an equilibrium.
Where the clamp fails or the scan ends, the flow is followed from there instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from brian2 import volt
from brian2.units.fundamentalunits import Dimension

from ..base.errors import NoRestingStateError
from ..base.memory import by_kind
from ..base.units import Floats
from .conserved import PULL, conserved_parts
from .equations import Equation
from .evaluation import Field, as_columns, evaluator, names_behind
from .steady import DAMPING, linearised, made_steady, relaxed

# The odd ends keep a scan off round voltages, where rate functions are often 0/0.
_VOLTS = np.linspace(-0.15001, 0.06003, 421)
# A voltage without a unit may count in mV, or be of the order of one.
_PLAIN = np.unique(np.concatenate([1e3 * _VOLTS, np.linspace(-4.0001, 4.0003, 401), _VOLTS]))
# A variable with another unit, such as a rate or a concentration, may be of any size in SI.
_ANY = np.unique(np.multiply.outer([-1, 0, 1], np.geomspace(1.01e-15, 1.01e6, 211)))
_AT_ONCE = 64  # problems; with more, their scans no longer fit into the processor's cache
_STARTS_WITHOUT_A_CLAMP = 8
_BESIDE_A_SADDLE = 1e-3  # of its largest value
_BELOW = 10  # places of the scan, by which a neuron that fires by itself starts below its slowest point
_SMALL_VOLTAGE = 0.01  # a size at which a voltage's rates are sampled, with or without a unit
_SAME_SUM = 1e-6  # of a conserved sum
_ALIKE = 1e-3  # between the eigenvalues of two copies of one rest


class RestProblem(NamedTuple):
    equations: tuple[Equation, ...]
    values: dict[str, float]
    guess: dict[str, float]
    voltage: str
    margin: str | None  # of the threshold, below which the rest must lie


class Rest(NamedTuple):
    """A rest; or why there is none, with any state from which such a neuron can start to fire."""

    values: dict[str, float] | None
    fault: type[ValueError] | None = None
    complaint: str = ""

    def state(self, may_fire: bool) -> dict[str, float]:
        if self.fault is not None and not (may_fire and self.values is not None):
            raise self.fault(self.complaint)
        assert self.values is not None
        return self.values


def voltages_to_scan(dim: Dimension) -> Floats:
    if dim is volt.dim:
        return _VOLTS
    return _PLAIN if dim.is_dimensionless else _ANY


class _Found(NamedTuple):
    """States, and the problem to which each belongs."""

    owners: np.ndarray
    states: Floats

    def where(self, chosen: np.ndarray) -> "_Found":
        return _Found(self.owners[chosen], self.states[chosen])


def _joined(one: _Found, other: _Found) -> _Found:
    """In the order of their problems."""
    both = _Found(np.append(one.owners, other.owners), np.vstack([one.states, other.states]))
    return both.where(both.owners.argsort(kind="stable"))


@dataclass
class _Problems:
    """Some that differ only in their values."""

    like: RestProblem
    values: Mapping[str, Floats]
    count: int

    @cached_property
    def states(self) -> list[Equation]:
        return [e for e in self.like.equations if e.differential]

    @cached_property
    def names(self) -> list[str]:
        return [e.name for e in self.states]

    @cached_property
    def v(self) -> int:
        return self.names.index(self.like.voltage)

    @property
    def in_volt(self) -> bool:
        return self.states[self.v].dim is volt.dim

    @cached_property
    def scan(self) -> Floats:
        usual = voltages_to_scan(self.states[self.v].dim)
        return np.unique(np.append(usual, self.like.guess.get(self.like.voltage, 0)))

    @cached_property
    def others(self) -> list[int]:
        """The variables that are not clamped."""
        return [k for k in range(len(self.names)) if k != self.v]

    def evaluator(self, problems: np.ndarray, outputs: Sequence[str] | None = None) -> Field:
        """`problems` tells to which problem each state belongs. By default it gives all rates."""
        values = {name: column[problems] for name, column in self.values.items()}
        return evaluator(self.like.equations, values, outputs or [e.expression for e in self.states])

    @cached_property
    def _scales(self) -> Floats:
        scales = np.abs(self.starts)
        scales[scales[:, self.v] == 0, self.v] = _SMALL_VOLTAGE
        return np.where(scales == 0, 1, scales)

    @cached_property
    def _conserved(self) -> Floats:
        rates = self.evaluator(np.arange(self.count)[:, None])
        return conserved_parts(rates, self.starts, self._scales, self.others)

    def _off_their_sums(self, problems: np.ndarray, states: Floats) -> Floats:
        return (self._conserved[problems] @ (states - self.starts[problems])[..., None])[..., 0]

    def field(self, problems: np.ndarray) -> Field:
        """The rates, and a pull on each conserved sum."""
        rates = self.evaluator(problems)
        if not self._conserved.any():
            return rates
        return lambda states: rates(states) - PULL * self._off_their_sums(problems, states)

    @cached_property
    def starts(self) -> Floats:
        """(problem, variable)."""
        columns = [self.like.guess.get(name, self.values.get(name, 0.0)) for name in self.names]
        return np.column_stack([np.broadcast_to(column, self.count) for column in columns])

    def clamped(self) -> Floats:
        """(problem, voltage of the scan, variable)."""
        # Conductances and biases act on the voltage alone, so problems that differ in those share this work.
        used = names_behind([self.states[k].expression for k in self.others], self.like.equations)
        telling = np.column_stack([self.starts, *(x for name, x in self.values.items() if name in used)])
        _, distinct, like = np.unique(telling, axis=0, return_index=True, return_inverse=True)

        states = np.repeat(self.starts[distinct, None], len(self.scan), axis=1)
        states[..., self.v] = self.scan
        field = self.field(distinct[:, None])
        is_defined = np.asarray(np.isfinite(field(states)).all(axis=-1).any(axis=-1))
        # A variable such as a concentration, whose logarithm is taken, cannot start at zero.
        states[~is_defined[:, None, None] & (states == 0)] = 1e-9
        return made_steady(field, states, self.others)[like.ravel()]

    def is_below_threshold(self, problems: np.ndarray, states: Floats) -> np.ndarray:
        is_finite = np.asarray(np.isfinite(states).all(axis=-1))
        if self.like.margin is None:
            return is_finite
        return is_finite & (self.evaluator(problems, [self.like.margin])(states)[..., 0] <= 0)

    def _keeps_its_sums(self, problems: np.ndarray, states: Floats) -> np.ndarray:
        """Far out in a scan, rates are so large that rounding changes what they conserve."""
        misses = np.abs(self._off_their_sums(problems, states))
        return np.asarray((misses < _SAME_SUM * self._scales[problems]).all(axis=1))

    def _crossings(self, clamped: Floats, drifts: Floats) -> _Found:
        """The places of the scan that lie next to an equilibrium."""
        is_start = np.zeros(drifts.shape, dtype=bool)
        is_start[:, :-1] = drifts[:, :-1] * drifts[:, 1:] <= 0
        # Near a fold, a rest and its saddle can lie between two places. The rate then dips almost to zero.
        speeds = np.abs(drifts)
        gaps = np.diff(self.scan)
        slopes = np.diff(speeds) / gaps
        is_slowest = (slopes[:, :-1] <= 0) & (slopes[:, 1:] > 0)
        dips = is_slowest & (speeds[:, 1:-1] < np.diff(slopes) * np.maximum(gaps[:-1], gaps[1:]))
        dips &= ~is_start[:, :-2] & ~is_start[:, 1:-1]
        is_start[:, :-2] |= dips
        is_start[:, 2:] |= dips
        return _Found(is_start.nonzero()[0], clamped[is_start])

    def _without_a_clamp(self, clamped: Floats) -> _Found:
        """Some voltages at which it failed, and the guess if that is one.

        A variable that merely integrates the voltage, as in van der Pol's form, has no steady state there.
        """
        has_failed = np.isnan(clamped).any(axis=-1)
        spacing = np.ceil(has_failed.sum(axis=1, keepdims=True) / _STARTS_WITHOUT_A_CLAMP).clip(1)
        is_the_guess = self.scan == self.like.guess.get(self.like.voltage, 0)
        owners, places = np.nonzero(has_failed & ((has_failed.cumsum(axis=1) % spacing == 0) | is_the_guess))
        starts = self.starts[owners]
        starts[:, self.v] = self.scan[places]
        return _Found(owners, starts)

    def _open_ends(self, clamped: Floats, drifts: Floats) -> _Found:
        """Those from which the voltage heads on outwards, or which are the guess.

        A rate without a unit can rest at any size.
        """
        ends = clamped[:, [0, -1]]
        heads_out = drifts[:, [0, -1]] * [-1, 1] > 0
        is_the_guess = ends[..., self.v] == self.like.guess.get(self.like.voltage, np.nan)
        owners, sides = np.nonzero(heads_out | is_the_guess)
        return _Found(owners, ends[owners, sides])

    def _jacobians(self, found: _Found) -> Floats:
        return linearised(self.field(found.owners), found.states, list(range(len(self.names))))[1]

    def _beside_lone_saddles(self, found: _Found) -> _Found:
        """On either side of each, where no rest is known. They can part two rests at which no clamp stays."""
        eigenvalues, directions = np.linalg.eig(self._jacobians(found))
        grows = eigenvalues.real >= DAMPING
        is_lone = (grows.sum(axis=1) == 1) & ~np.isin(found.owners, found.owners[~grows.any(axis=1)])
        owners, saddles = found.where(is_lone)
        outwards = directions.swapaxes(1, 2)[is_lone[:, None] & grows].real
        step = _BESIDE_A_SADDLE * np.abs(saddles).max(axis=1, keepdims=True).clip(_SMALL_VOLTAGE) * outwards
        return _joined(_Found(owners, saddles - step), _Found(owners, saddles + step))

    def _allowed(self, found: _Found) -> _Found:
        return found.where(self.is_below_threshold(*found) & self._keeps_its_sums(*found))

    def _downstream(self, starts: _Found) -> _Found:
        starts = starts.where(self.is_below_threshold(*starts))
        if not len(starts.owners):
            return starts
        return self._allowed(_Found(starts.owners, relaxed(self.field(starts.owners), starts.states)))

    def _equilibria(self, clamped: Floats, drifts: Floats) -> _Found:
        owners, starts = self._crossings(clamped, drifts)
        in_the_scan = _Found(owners, made_steady(self.field(owners), starts, list(range(len(self.names)))))
        unseen = _joined(self._without_a_clamp(clamped), self._open_ends(clamped, drifts))
        found = _joined(self._allowed(in_the_scan), self._downstream(unseen))
        return _joined(found, self._downstream(self._beside_lone_saddles(found)))

    def solve(self) -> list[Rest]:
        clamped = self.clamped()
        drift_of = self.evaluator(np.arange(self.count)[:, None], [self.states[self.v].expression])
        drifts = drift_of(clamped)[..., 0]
        owners, found = self._equilibria(clamped, drifts)
        growths = np.sort(np.linalg.eigvals(self._jacobians(_Found(owners, found))).real)

        rests = []
        for problem, (first, end) in enumerate(pairwise(owners.searchsorted(np.arange(self.count + 1)))):
            is_stable = growths[first:end, -1] < DAMPING
            if is_stable.any():
                rests.append(self._chosen(found[first:end][is_stable], growths[first:end][is_stable]))
            else:
                start = self._below_its_cycle(problem, clamped[problem], drifts[problem])
                rests.append(Rest(self._named(start), NoRestingStateError, self._complaint(found[first:end])))
        return rests

    def _named(self, state: Floats) -> dict[str, float]:
        return dict(zip(self.names, state.tolist(), strict=True))

    def _chosen(self, stable: Floats, growths: Floats) -> Rest:
        """The one nearest to the guess, or else the lowest."""
        voltage = self.like.voltage
        voltages = stable[:, self.v]
        if len(stable) == 1:
            return Rest(self._named(stable[0]))
        if voltage in self.like.guess:
            return Rest(self._named(stable[np.argmin(np.abs(voltages - self.like.guess[voltage]))]))
        if len(stable) > len(_VOLTS) / 4:
            complaint = f"The neuron rests at any voltage; choose one with initial={{{voltage!r}: ...}}."
            return Rest(None, ValueError, complaint)
        copies = np.flatnonzero(np.isclose(growths, growths[np.argmin(voltages)], rtol=_ALIKE).all(axis=1))
        heights = voltages[copies]
        if len(np.unique(heights.round(6))) > 2:
            # A periodic variable has copies of its rest. The one to take lies just below the threshold.
            heights = np.abs(heights) if self.like.margin is None else -heights
        return Rest(self._named(stable[copies[np.argmin(heights)]]))

    def _below_its_cycle(self, problem: int, clamped: Floats, drift: Floats) -> Floats:
        """A start for a neuron that fires by itself: at the guess, or just below where it almost rests."""
        usable = np.flatnonzero(np.isfinite(drift) & self.is_below_threshold(np.array(problem), clamped))
        if not len(usable):  # Some variable has no steady value at any voltage.
            return self.starts[problem]
        if (guess := self.like.guess.get(self.like.voltage)) is not None:
            return clamped[usable[np.argmin(np.abs(clamped[usable, self.v] - guess))]]
        is_slowing = np.append(np.diff(drift[usable]) < 0, False) & (drift[usable] > 0)
        slowest = np.flatnonzero(is_slowing[:-1] & ~is_slowing[1:])
        place = slowest[0] if len(slowest) else len(usable) - 1
        return clamped[usable[max(place - _BELOW, 0)]]

    def _complaint(self, unstable: Floats) -> str:
        scale, unit = (1e3, " mV") if self.in_volt else (1, "")
        cause = f"it has no equilibrium below threshold between -150 and 60{unit}"
        if len(unstable):
            cause = f"its equilibrium at {scale * unstable[0, self.v]:.3g}{unit} is unstable"
        return (
            f"The neuron has no resting state: {cause}, so it probably fires by itself. A node must be "
            "excitable; change its bias current, or pass initial={...} close to the rest that you expect. "
            "A neuron that fires by itself can be measured with PRCProtocol, and be part of a Circuit."
        )


def resting_states(problems: Sequence[RestProblem]) -> list[Rest]:
    """For each, the stable equilibrium below threshold that is nearest to the guess, or else the lowest."""
    kinds = by_kind((id(x.equations), x.voltage, x.margin, frozenset(x.guess.items())) for x in problems)
    rests: dict[int, Rest] = {}
    for members in kinds.values():
        for first in range(0, len(members), _AT_ONCE):
            chosen = members[first : first + _AT_ONCE]
            values = as_columns([problems[k].values for k in chosen])
            with np.errstate(all="ignore"):
                rests.update(
                    zip(chosen, _Problems(problems[chosen[0]], values, len(chosen)).solve(), strict=True)
                )
    return [rests[k] for k in range(len(problems))]
