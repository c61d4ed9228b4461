"""Find the parameter values that give a ring a chosen rhythm."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions, ms

from brian_events import Design, NoRestingStateError, Pulse, Ring, RingRun, Spike, Status
from brian_events.experiment import (
    Protocol,
    Rounds,
    Size,
    checks,
    column_name,
    column_values,
    find_parameter,
    to_ms,
    together,
    warn,
    with_values,
)

from ..chains.chain import Chain, Floats
from ..chains.depth import deep_points
from ..chains.responses import FEWEST_CYCLES, Periodic
from ..ring import RingProtocol
from .search import Search, search

_RULES = Periodic(max_cycles=256, tolerance=0.001)
_PASSES = 5


@dataclass(frozen=True, eq=False)
class DesignProtocol(Protocol[Design]):
    """Solve for a parameter from spike-driven eDFs at the target period, and confirm by simulating the ring.

    Parameters
    ----------
    ring
        The starting point. Among several solutions, the nearest to its values is taken.
    parameter
        A name as for `Sweep`.
    bounds
        The lowest and the highest value allowed.
    period
        The target.
    shares
        Each node's delay as a share of the period, summing to 1. Without them, the nodes share one value.
    kick
        The pulse that starts the ring and the chains.
    tolerance
        The error of the simulated period and delays, as a share of the period, that counts as confirmed.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> design = DesignProtocol(ring, "tau_decay", (0.5 * ms, 2 * ms), period=56 * ms).run()
    >>> design.status, round(float(design.period / ms), 1)
    ('confirmed', 56.0)
    """

    ring: Ring
    parameter: str
    bounds: Quantity
    period: Quantity
    shares: Sequence[float] | None = None
    _: KW_ONLY
    kick: Pulse = field(default_factory=Pulse)
    tolerance: float = 0.002

    def __post_init__(self) -> None:
        checks.instance("kick", self.kick, Pulse, "a Pulse(...)")
        RingProtocol(self.ring, kick=self.kick)
        checks.instance("parameter", self.parameter, str, "a name such as 'tau_decay'")
        object.__setattr__(
            self, "bounds", checks.vector("bounds", self.bounds, get_dimensions(self._present()[0]))
        )
        if len(self.bounds) != 2 or not self.bounds[0] < self.bounds[1]:
            raise ValueError("bounds must be two values, the lower one first.")
        for bound in np.asarray(self.bounds):
            self._ring_at(np.full(len(self._present()), bound))
        checks.duration_ms("period", self.period)
        checks.positive("tolerance", checks.number("tolerance", self.tolerance))
        if self.shares is not None:
            shares = np.asarray(
                checks.positive("shares", checks.vector("shares", self.shares, checks.DIMENSIONLESS))
            )
            if len(shares) != len(self.ring) or abs(shares.sum() - 1) > 1e-6:
                raise ValueError(
                    f"shares must be {len(self.ring)} numbers, one for each node, that sum to 1."
                )
            if len(self._present()) != len(self.ring):
                raise ValueError(f"With shares, every node needs the parameter {self.parameter!r}.")
            object.__setattr__(self, "shares", tuple(shares.tolist()))

    def _present(self) -> list[Quantity]:
        return [place.value for place in find_parameter(self.ring, self.parameter)]

    def _ring_at(self, values: Floats) -> Ring:
        """`values` are in SI, one for each node that has the parameter."""
        names = [place.name for place in find_parameter(self.ring, self.parameter)]
        return with_values(
            self.ring, dict(zip(names, Quantity(values, dim=get_dimensions(self.bounds)), strict=True))
        )

    def _simulated(self, ring: Ring) -> Rounds[RingRun]:
        protocol = RingProtocol(ring, kick=self.kick)
        trial = protocol.trials()
        trial.traced = False
        return protocol.analyze((yield trial))

    def _delay(self, chain: Chain, failures: set[str]) -> Rounds[float]:
        try:
            chain.check()
        except NoRestingStateError:
            return np.nan
        (point,) = yield from deep_points(chain, np.array([to_ms(self.period)]), _RULES)
        failures.add(point.locking)
        return point.onset

    def _summed_delays(
        self, nodes: Sequence[int], values: list[Floats], seen: set[str]
    ) -> Rounds[list[float]]:
        """For each set of values, the sum of these nodes' delays, each measured behind its own neighbours."""
        rings = [self._ring_at(x) for x in values]
        chains = [[Chain.around(ring[k], Spike.in_ring(ring, k, self.kick)) for k in nodes] for ring in rings]
        distinct = list(dict.fromkeys(chain for row in chains for chain in row))
        delays = dict(
            zip(distinct, (yield from together([self._delay(c, seen) for c in distinct])), strict=True)
        )
        return [sum(delays[chain] for chain in row) for row in chains]

    def _solve(self, seen: set[str]) -> Rounds[tuple[Floats, list[Search]]]:
        (low, high), period = np.asarray(self.bounds), to_ms(self.period)
        values = np.clip([float(x) for x in self._present()], low, high)
        if self.shares is None:

            def all_alike(tried: Floats) -> Rounds[list[float]]:
                return self._summed_delays(
                    range(len(self.ring)), [np.full(len(values), x) for x in tried], seen
                )

            found = yield from search(all_alike, low, high, period, values.mean())
            return np.full(len(values), found.closest(period, values.mean())), [found]

        def one_changed(node: int, tried: Floats) -> Rounds[list[float]]:
            return self._summed_delays(
                [node], [np.where(np.arange(len(values)) == node, x, values) for x in tried], seen
            )

        # A node's delay depends a little on the shape of its neighbour's spike, and so on that one's value.
        targets = period * np.array(self.shares)
        for _ in range(_PASSES):
            searches = yield from together(
                [
                    search(partial(one_changed, k), low, high, targets[k], values[k])
                    for k in range(len(values))
                ]
            )
            before, values = (
                values,
                np.array([s.closest(t, x) for s, t, x in zip(searches, targets, values, strict=True)]),
            )
            if np.abs(values - before).max() <= 1e-5 * (high - low):
                break
        return values, searches

    def _period_at(self, value: float) -> Rounds[float]:
        try:
            run = yield from self._simulated(self._ring_at(np.full(len(self._present()), value)))
        except NoRestingStateError:
            return np.nan
        return run.findings["period_ms"]

    def _periods(self, tried: Floats) -> Rounds[list[float]]:
        return together([self._period_at(value) for value in tried])

    def size(self) -> Size:
        return Size(1, FEWEST_CYCLES * to_ms(self.period))

    def rounds(self) -> Rounds[Design]:
        period, seen, places = to_ms(self.period), set[str](), find_parameter(self.ring, self.parameter)
        values, searches = yield from self._solve(seen)
        solved, nodes = (
            all(s.root is not None for s in searches),
            [int(x.owner.removeprefix("node")) for x in places],
        )
        table = pd.DataFrame({"node": range(len(self.ring))})
        quantities = Quantity(values, dim=get_dimensions(self.bounds))
        name = column_name(places[0].parameter, get_dimensions(self.bounds))
        table[name] = pd.Series(column_values(quantities) if solved else np.nan, index=nodes)
        if self.shares is not None:
            table["target_delay_ms"] = period * np.array(self.shares)
            table[["min_delay_ms", "max_delay_ms"]] = [s.span() for s in searches]
        if not solved:
            return (yield from self._unreachable(table, Status.DIVERGED in seen))

        ring = self._ring_at(values)
        run = yield from self._simulated(ring)
        table["simulated_delay_ms"] = run.table["delay_ms"]
        table["error_ms"] = run.table["error_ms"]
        errors = [run.findings["period_ms"] - period]
        errors += [] if self.shares is None else list(table["simulated_delay_ms"] - table["target_delay_ms"])
        error = np.abs(errors).max() / period
        note = (
            f"The simulated ring's status is {run.status!r}."
            if run.period is None
            else f"The simulation is off by {error:.3%} of the period."
        )
        verdict = Status.CONFIRMED if error <= self.tolerance else Status.NOT_CONFIRMED
        if verdict != Status.CONFIRMED:
            warn(f"The design is not confirmed. {note}")
        return Design(
            table=table,
            status=verdict,
            values=quantities,
            ring=ring,
            period=run.period,
            reachable=None,
            notes=(note,),
        )

    def _unreachable(self, table: pd.DataFrame, diverged: bool) -> Rounds[Design]:
        low, high = np.asarray(self.bounds)
        shortest, longest = (yield from search(self._periods, low, high, np.nan, low)).span()
        note = f"With {self.parameter} from {self.bounds[0]!s} to {self.bounds[1]!s} in every node, "
        note += (
            "the ring has no rhythm."
            if np.isnan(shortest)
            else f"periods run from {shortest:.5g} to {longest:.5g} ms."
        )
        for row in table.itertuples() if self.shares is not None else ():
            if not row.min_delay_ms <= row.target_delay_ms <= row.max_delay_ms:
                reach = f"reaches {row.min_delay_ms:.4g} to {row.max_delay_ms:.4g} ms"
                reach = "does not lock" if np.isnan(row.min_delay_ms) else reach
                note += f" Node {row.node} needs a delay of {row.target_delay_ms:.4g} ms, but {reach}."
        if not diverged:
            warn(f"No values give this rhythm. {note}")
        reachable = None if np.isnan(shortest) else (shortest * ms, longest * ms)
        verdict = Status.DIVERGED if diverged else Status.UNREACHABLE
        return Design(
            table=table,
            status=verdict,
            values=None,
            ring=None,
            period=None,
            reachable=reachable,
            notes=(note,),
        )
