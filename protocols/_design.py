"""Find the parameter values that give a ring a chosen rhythm."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Design, NoRestingStateError, Pulse, Ring, Spike, _checks
from brian_events._errors import warn
from brian_events._units import Floats, column_name, column_values, shown, to_ms
from brian_events.analysis._locking import DIVERGED
from brian_events.simulation._circuit import Steps, together
from brian_events.simulation._settings import Settings

from ._chain import Chain
from ._protocol import Protocol
from ._responses import FEWEST_CYCLES, Periodic, locked_points
from ._ring import RingProtocol
from ._search import Search, search
from ._sweep import Sweep
from ._variation import Knob, find_knob, turned

_CONFIRMED, _NOT_CONFIRMED, _UNREACHABLE = "confirmed", "not confirmed", "unreachable"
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
        _checks.instance("kick", self.kick, Pulse, "a Pulse(...)")
        RingProtocol(self.ring, kick=self.kick)
        _checks.instance("parameter", self.parameter, str, "a name such as 'tau_decay'")
        self._set(bounds=_checks.vector("bounds", self.bounds, self._present()[0].dim))
        if len(self.bounds) != 2 or not self.bounds[0] < self.bounds[1]:
            raise ValueError("bounds must be two values, the lower one first.")
        for bound in np.asarray(self.bounds):
            self._ring_at(np.full(len(self._knob().places), bound))
        _checks.duration_ms("period", self.period)
        _checks.positive("tolerance", _checks.scalar("tolerance", self.tolerance, _checks.DIMENSIONLESS))
        if self.shares is not None:
            shares = np.asarray(
                _checks.positive("shares", _checks.vector("shares", self.shares, _checks.DIMENSIONLESS))
            )
            if len(shares) != len(self.ring) or abs(shares.sum() - 1) > 1e-6:
                raise ValueError(
                    f"shares must be {len(self.ring)} numbers, one for each node, that sum to 1."
                )
            if len(self._knob().places) != len(self.ring):
                raise ValueError(f"With shares, every node needs the parameter {self.parameter!r}.")
            self._set(shares=tuple(shares.tolist()))

    def _knob(self) -> Knob:
        return find_knob(self.parameter, self.ring.nodes)

    def _present(self) -> list[Quantity]:
        knob = self._knob()
        return [getattr(self.ring[k], part).parameters[knob.parameter] for k, part in knob.places]

    def _ring_at(self, values: Floats) -> Ring:
        """`values` are in SI, one for each node that has the parameter."""
        knob = self._knob()
        quantities = Quantity(values, dim=self.bounds.dim)
        settings = [(replace(knob, places=(p,)), x) for p, x in zip(knob.places, quantities, strict=True)]
        return Ring(turned(self.ring.nodes, settings))

    def _delay(self, chain: Chain, failures: set[str]) -> Steps[float]:
        try:
            chain.check()
        except NoRestingStateError:
            return np.nan
        (point,) = yield from locked_points(chain, np.array([to_ms(self.period)]), _RULES)
        failures.add(point.locking)
        return point.onset

    def _summed_delays(
        self, nodes: Sequence[int], values: list[Floats], seen: set[str]
    ) -> Steps[list[float]]:
        """For each set of values, the sum of these nodes' delays, each measured behind its own neighbours."""
        rings = [self._ring_at(x) for x in values]
        chains = [[Chain.around(ring[k], Spike.in_ring(ring, k, self.kick)) for k in nodes] for ring in rings]
        distinct = list(dict.fromkeys(chain for row in chains for chain in row))
        delays = dict(
            zip(distinct, (yield from together([self._delay(c, seen) for c in distinct])), strict=True)
        )
        return [sum(delays[chain] for chain in row) for row in chains]

    def _solve(self, seen: set[str]) -> Steps[tuple[Floats, list[Search]]]:
        (low, high), period = np.asarray(self.bounds), to_ms(self.period)
        values = np.clip([float(x) for x in self._present()], low, high)
        if self.shares is None:

            def all_alike(tried: Floats) -> Steps[list[float]]:
                return self._summed_delays(
                    range(len(self.ring)), [np.full(len(values), x) for x in tried], seen
                )

            found = yield from search(all_alike, low, high, period, values.mean())
            return np.full(len(values), found.closest(period, values.mean())), [found]

        def one_changed(node: int, tried: Floats) -> Steps[list[float]]:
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

    def _periods(self, settings: Settings, tried: Floats) -> Steps[list[float]]:
        sweep = Sweep(
            RingProtocol(self.ring, kick=self.kick), {self.parameter: Quantity(tried, dim=self.bounds.dim)}
        )
        table = (yield from sweep._steps(settings)).table
        return table["period_ms"].tolist() if "period_ms" in table else [np.nan] * len(tried)

    def _steps(self, settings: Settings) -> Steps[Design]:
        period, seen, settings = to_ms(self.period), set[str](), replace(settings, traces=False)
        settings.limits._enforce_duration(FEWEST_CYCLES * period)
        values, searches = yield from self._solve(seen)
        solved, nodes = all(s.root is not None for s in searches), [k for k, _ in self._knob().places]
        table = pd.DataFrame({"node": range(len(self.ring))})
        quantities = Quantity(values, dim=self.bounds.dim)
        name = column_name(self._knob().parameter, self.bounds.dim)
        table[name] = pd.Series(column_values(quantities) if solved else np.nan, index=nodes)
        if self.shares is not None:
            table["target_delay_ms"] = period * np.array(self.shares)
            table[["min_delay_ms", "max_delay_ms"]] = [s.span() for s in searches]
        if not solved:
            return (yield from self._unreachable(settings, table, DIVERGED in seen))

        ring = self._ring_at(values)
        run = yield from RingProtocol(ring, kick=self.kick)._steps(settings)
        table["simulated_delay_ms"] = run.table["delay_ms"]
        errors = [run._summary()["period_ms"] - period]
        errors += [] if self.shares is None else list(table["simulated_delay_ms"] - table["target_delay_ms"])
        error = np.abs(errors).max() / period
        note = (
            f"The simulated ring's status is {run.status!r}."
            if run.period is None
            else f"The simulation is off by {error:.3%} of the period."
        )
        status = _CONFIRMED if error <= self.tolerance else _NOT_CONFIRMED
        if status != _CONFIRMED:
            warn(f"The design is not confirmed. {note}")
        return Design(
            table=table,
            status=status,
            values=quantities,
            ring=ring,
            period=run.period,
            reachable=None,
            notes=(note,),
        )

    def _unreachable(self, settings: Settings, table: pd.DataFrame, diverged: bool) -> Steps[Design]:
        low, high = np.asarray(self.bounds)
        shortest, longest = (
            yield from search(partial(self._periods, settings), low, high, np.nan, low)
        ).span()
        note = (
            f"With {self.parameter} from {shown(self.bounds[0])} to {shown(self.bounds[1])} in every node, "
        )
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
        status = DIVERGED if diverged else _UNREACHABLE
        return Design(
            table=table,
            status=status,
            values=None,
            ring=None,
            period=None,
            reachable=reachable,
            notes=(note,),
        )
