"""Find models' stable equilibria by algebra alone, for many parameter values at once. Values are in SI.

The voltage is clamped at each value of a scan, and the other variables are brought to their steady state.
Wherever the voltage's own rate changes its sign along the scan, Newton's method finds an equilibrium.
It also looks beyond the scan's ends.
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
from .conserved import sums_conserved_by
from .equations import Equation
from .evaluation import Field, as_columns, evaluator, names_behind

# The odd ends keep a scan off round voltages, where rate functions are often 0/0.
_VOLTS = np.linspace(-0.15001, 0.06003, 421)
# A voltage without a unit may count in mV, or be of the order of one.
_PLAIN = np.unique(np.concatenate([1e3 * _VOLTS, np.linspace(-4.0001, 4.0003, 401), _VOLTS]))
# A variable with another unit, such as a rate or a concentration, may be of any size in SI.
_ANY = np.unique(np.multiply.outer([-1, 0, 1], np.geomspace(1.01e-15, 1.01e6, 211)))
_DAMPING = 1e-4  # per second; keeps conserved sums, as in Markov models, where they start
_NEWTON_STEPS = 40
_HALVINGS = 12
_AT_ONCE = 64  # problems; with more, their scans no longer fit into the processor's cache
# A clamp has failed if it has fewer steady states. A variable that integrates the voltage stands still at one
# voltage, which the scan and a guess can both hold.
_FEWEST_CLAMPED = 3
_SPARSE = 10  # places of the scan from one start to the next, where there is no clamp
_DECIMALS = 6  # of the voltage in SI, in which two equilibria must differ
_BELOW = 10  # places of the scan, by which a neuron that fires by itself starts below its slowest point
_SMALL_VOLTAGE = 0.01  # a size at which a voltage's rates are sampled, with or without a unit
_SAME_SUM = 1e-3  # of a conserved sum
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


def _linearised(field: Field, state: Floats, free: list[int]) -> tuple[Floats, Floats]:
    """The rates of the free variables, and their Jacobian as (..., rate, variable)."""
    nudges = np.maximum(1e-7 * np.abs(state[..., free]), 1e-11)
    states = np.repeat(state[None], 1 + len(free), axis=0)
    for column, k in enumerate(free):
        states[1 + column, ..., k] += nudges[..., column]
    rates = field(states)[..., free]
    jacobian = np.moveaxis(rates[1:] - rates[0], 0, -1) / nudges[..., None, :]
    return rates[0], np.nan_to_num(jacobian)


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None]), dtype=float)[..., 0]
    except np.linalg.LinAlgError:
        is_singular = np.linalg.slogdet(matrices)[0] == 0
        found = np.empty_like(vectors)
        found[is_singular] = (np.linalg.pinv(matrices[is_singular]) @ vectors[is_singular, :, None])[..., 0]
        found[~is_singular] = np.linalg.solve(matrices[~is_singular], vectors[~is_singular, :, None])[..., 0]
        return found


def _stepped(field: Field, state: Floats, change: Floats) -> Floats:
    """A full step can take a concentration below zero, and is then halved."""
    moved = state + change
    for halving in range(1, _HALVINGS):
        is_lost = ~np.isfinite(field(moved)).all(axis=-1) & np.isfinite(change).all(axis=-1)
        if not is_lost.any():
            break
        moved[is_lost] = state[is_lost] + 0.5**halving * change[is_lost]
    return moved


def made_steady(field: Field, state: Floats, free: list[int]) -> Floats:
    """Solve for the `free` variables of every state; one that fails becomes NaN."""
    # A state is left alone once it is solved, so that it does not depend on how long the others take.
    is_solved = np.full(state.shape[:-1], not free)
    for _ in range(_NEWTON_STEPS):
        if (is_solved | np.isnan(state).any(axis=-1)).all():
            break
        rates, jacobian = _linearised(field, state, free)
        change = np.zeros_like(state)
        change[..., free] = _solved(_DAMPING * np.eye(len(free)) - jacobian, rates)
        change[is_solved] = 0
        state = _stepped(field, state, change)
        is_solved |= (np.abs(change) <= 1e-9 * np.abs(state) + 1e-18).all(axis=-1)
    return np.where(is_solved[..., None], state, np.nan)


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

    @property
    def scan(self) -> Floats:
        return voltages_to_scan(self.states[self.v].dim)

    def field(self, problems: np.ndarray, outputs: Sequence[str] | None = None) -> Field:
        """`problems` tells to which problem each state belongs. By default it gives all rates."""
        values = {name: column[problems] for name, column in self.values.items()}
        return evaluator(self.like.equations, values, outputs or [e.expression for e in self.states])

    @cached_property
    def starts(self) -> Floats:
        """(problem, variable)."""
        columns = [self.like.guess.get(name, self.values.get(name, 0.0)) for name in self.names]
        return np.column_stack([np.broadcast_to(column, self.count) for column in columns])

    def clamped(self) -> Floats:
        """(problem, voltage of the scan, variable)."""
        # Conductances and biases act on the voltage alone, so problems that differ in those share this work.
        others = [k for k in range(len(self.names)) if k != self.v]
        used = names_behind([self.states[k].expression for k in others], self.like.equations)
        telling = np.column_stack([self.starts, *(x for name, x in self.values.items() if name in used)])
        _, distinct, like = np.unique(telling, axis=0, return_index=True, return_inverse=True)

        scan = np.sort(np.append(self.scan, self.like.guess.get(self.like.voltage, 0)))
        states = np.repeat(self.starts[distinct, None], len(scan), axis=1)
        states[..., self.v] = scan
        field = self.field(distinct[:, None])
        is_defined = np.asarray(np.isfinite(field(states)).all(axis=-1).any(axis=-1))
        # A variable such as a concentration, whose logarithm is taken, cannot start at zero.
        states[~is_defined[:, None, None] & (states == 0)] = 1e-9
        return made_steady(field, states, others)[like.ravel()]

    def is_below_threshold(self, problems: np.ndarray, states: Floats) -> np.ndarray:
        is_finite = np.asarray(np.isfinite(states).all(axis=-1))
        if self.like.margin is None:
            return is_finite
        return is_finite & (self.field(problems, [self.like.margin])(states)[..., 0] <= 0)

    def _keeps_its_sums(self, problems: np.ndarray, states: Floats) -> np.ndarray:
        """Far out in a scan, rates are so large that rounding changes what they conserve."""
        scales = np.where(self.starts[0] == 0, 1, np.abs(self.starts[0]))
        scales[self.v] = np.abs(self.starts[0, self.v]) or _SMALL_VOLTAGE
        sums = sums_conserved_by(self.field(np.array(0)), self.starts[0], scales)
        sums = sums[:, np.abs(sums[self.v]) < _SAME_SUM]
        return np.asarray((np.abs((states - self.starts[problems]) / scales @ sums) < _SAME_SUM).all(axis=1))

    def _without_a_clamp(self, problems: np.ndarray) -> tuple[np.ndarray, Floats]:
        """Equilibria with their problems, by Newton's method from some voltages of the scan.

        A variable that merely integrates the voltage, as in van der Pol's form, has no steady state under a
        clamp.
        """
        voltages = self.scan[::_SPARSE]
        owners = problems.repeat(len(voltages))
        states = self.starts[owners]
        states[:, self.v] = np.tile(voltages, len(problems))
        found = made_steady(self.field(owners), states, list(range(len(self.names))))
        # Most starts lead to the same one.
        is_found = np.isfinite(found).all(axis=1)
        keys = np.column_stack([owners, found[:, self.v].round(_DECIMALS)])[is_found]
        distinct = np.flatnonzero(is_found)[np.unique(keys, axis=0, return_index=True)[1]]
        return owners[distinct], found[distinct]

    def _beyond_the_scan(self, clamped: Floats, drifts: Floats) -> tuple[np.ndarray, Floats]:
        """Starts for Newton's method, with their problems. A rate without a unit can rest at any size.

        They are those ends of the scan from which the voltage heads on outwards, or which are the guess.
        """
        ends = clamped[:, [0, -1]]
        heads_out = drifts[:, [0, -1]] * [-1, 1] > 0
        is_the_guess = ends[..., self.v] == self.like.guess.get(self.like.voltage, np.nan)
        owners, sides = np.nonzero(heads_out | is_the_guess)
        starts = ends[owners, sides]
        kept = self.is_below_threshold(owners, starts)
        return owners[kept], starts[kept]

    def _equilibria(self, clamped: Floats, drifts: Floats) -> tuple[np.ndarray, Floats]:
        """With the problem of each, in rising order. One that was not reached is NaN."""
        owners, places = np.nonzero(drifts[:, :-1] * drifts[:, 1:] <= 0)
        outer_owners, outer_starts = self._beyond_the_scan(clamped, drifts)
        starts = np.vstack([clamped[owners, places], outer_starts])
        owners = np.append(owners, outer_owners)
        found = made_steady(self.field(owners), starts, list(range(len(self.names))))
        if len(unclamped := np.flatnonzero(np.isfinite(drifts).sum(axis=1) < _FEWEST_CLAMPED)):
            more_owners, more = self._without_a_clamp(unclamped)
            owners = np.append(owners, more_owners)
            found = np.vstack([found, more])
        order = owners.argsort(kind="stable")
        return owners[order], found[order]

    def solve(self) -> list[Rest]:
        clamped = self.clamped()
        drifts = self.field(np.arange(self.count)[:, None], [self.states[self.v].expression])(clamped)[..., 0]
        owners, found = self._equilibria(clamped, drifts)
        everything = list(range(len(self.names)))
        kept = self.is_below_threshold(owners, found) & self._keeps_its_sums(owners, found)
        owners = owners[kept]
        found = found[kept]
        growths = np.sort(np.linalg.eigvals(_linearised(self.field(owners), found, everything)[1]).real)

        rests = []
        for problem, (first, end) in enumerate(pairwise(owners.searchsorted(np.arange(self.count + 1)))):
            is_stable = growths[first:end, -1] < _DAMPING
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
