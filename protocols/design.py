"""Find the parameter values that give a ring a chosen rhythm."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions, ms

from brian_events import Design, Pulse, Ring, Status
from brian_events.chains import FEWEST_CYCLES, delay_range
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
from brian_events.orbits.design import Targets, design
from brian_events.orbits.single import Family
from brian_events.rhythms import Beginning, Start

from .locking_range import LockingRangeProtocol
from .ring import RingProtocol
from .sweep import Sweep

_GRID = 9  # values between the bounds, at which what can be reached is sampled


@dataclass(frozen=True, eq=False)
class DesignProtocol(Protocol[Design]):
    """Solve for one parameter of a ring, and confirm by simulation. `GaitProtocol` is the general form.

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
        The pulse that starts the ring.
    tolerance
        The error of the simulated period and delays, as a share of the period, that counts as confirmed.
    start
        An orbit, a predicted rhythm or a run from which to try as well, and to confirm in place of the kick.
    max_duration
        Of the confirming run, as for `CircuitProtocol`.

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
    start: Start | None = None
    max_duration: Quantity | None = None
    _family: Family = field(init=False, repr=False)

    def __post_init__(self) -> None:
        checks.instance("kick", self.kick, Pulse, "a Pulse(...)")
        self._run_of(self.ring)
        checks.instance("parameter", self.parameter, str, "a name such as 'tau_decay'")
        places = find_parameter(self.ring, self.parameter)
        bounds = checks.vector("bounds", self.bounds, get_dimensions(places[0].value))
        if len(bounds) != 2 or not bounds[0] < bounds[1]:
            raise ValueError("bounds must be two values, the lower one first.")
        checks.duration_ms("period", self.period)
        checks.positive("tolerance", checks.number("tolerance", self.tolerance))
        names = [self.parameter]
        if self.shares is not None:
            shares = checks.positive("shares", checks.vector("shares", self.shares, checks.DIMENSIONLESS))
            if len(shares) != len(self.ring) or abs(shares.sum() - 1) > 1e-6:
                raise ValueError(
                    f"shares must be {len(self.ring)} numbers, one for each node, that sum to 1."
                )
            if len(places) != len(self.ring):
                raise ValueError(f"With shares, every node needs the parameter {self.parameter!r}.")
            self._set(shares=tuple(np.asarray(shares).tolist()))
            names = [place.name for place in places]
        self._set(bounds=bounds, _family=Family.of(self.ring, dict.fromkeys(names, bounds)))

    def _run_of(self, ring: Ring) -> RingProtocol:
        return RingProtocol(ring, kick=self.kick, start=self.start, max_duration=self.max_duration)

    def size(self) -> Size:
        return Size(1, FEWEST_CYCLES * to_ms(self.period))

    def rounds(self) -> Rounds[Design]:
        period = to_ms(self.period)
        phases = dict(enumerate(np.cumsum(self.shares[1:] if self.shares else []).tolist(), start=1))
        targets = Targets(period, phases, {}, margin=0.0, tolerance=self.tolerance / 10, one_wave=True)
        state = yield from Beginning.of(self.ring, start=self.start).state()
        kicks = Beginning.of(self.ring).kicked(self.kick).kicks
        found = yield from design(
            self._family,
            targets,
            kicks,
            [state] if state else [],
            lambda x: targets.distance(x) < self.tolerance / 2,
        )
        places = find_parameter(self.ring, self.parameter)
        name = column_name(places[0].parameter, self.bounds.dim)
        table = pd.DataFrame({"node": range(len(self.ring)), name: np.nan})
        if self.shares is not None:
            table["target_delay_ms"] = period * np.array(self.shares)
            ranges = [
                delay_range(self._rings_along(x.name), k, period, self.kick) for k, x in enumerate(places)
            ]
            table[["min_delay_ms", "max_delay_ms"]] = yield from together(ranges)
        if found.orbit is None or targets.distance(found.orbit) > self.tolerance:
            return (yield from self._unreachable(table))
        values = Quantity(np.broadcast_to(found.values, len(places)).copy(), dim=self.bounds.dim)
        table[name] = pd.Series(
            column_values(values), index=[int(x.owner.removeprefix("node")) for x in places]
        )
        return (yield from self._confirmed(table, values, self._family.at(found.values)[0]))

    def _confirmed(self, table: pd.DataFrame, values: Quantity, ring: Ring) -> Rounds[Design]:
        run = yield from self._run_of(ring).perform()
        period = to_ms(self.period)
        table = table.assign(simulated_delay_ms=run.table["delay_ms"], error_ms=run.table["error_ms"])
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
            values=values,
            ring=ring,
            period=run.period,
            reachable=None,
            notes=(note,),
        )

    def _grid(self) -> Quantity:
        low, high = np.asarray(self.bounds)
        return Quantity(np.linspace(low, high, _GRID), dim=self.bounds.dim)

    def _rings_along(self, name: str) -> list[Ring]:
        return [with_values(self.ring, {name: value}) for value in self._grid()]

    def _periods_in_reach(self) -> Rounds[pd.Series]:
        """Of the stable rhythms with one value in every node."""
        sweep = yield from Sweep(self._run_of(self.ring), {f"ring.{self.parameter}": self._grid()}).perform()
        for ring, run in zip(self._rings_along(self.parameter), sweep.results, strict=True):
            if run is not None and run.period is not None:
                found = yield from LockingRangeProtocol(ring, run, self.parameter, self.bounds).perform()
                return pd.concat([sweep.table["period_ms"], found.table.get("period_ms")]).dropna()
        return pd.Series(dtype=float)

    def _unreachable(self, table: pd.DataFrame) -> Rounds[Design]:
        periods = yield from self._periods_in_reach()
        note = f"With {self.parameter} from {self.bounds[0]!s} to {self.bounds[1]!s} in every node, "
        note += (
            f"periods run from {periods.min():.5g} to {periods.max():.5g} ms."
            if len(periods)
            else "no rhythm was found."
        )
        for row in table.itertuples() if self.shares is not None else ():
            if not row.min_delay_ms <= row.target_delay_ms <= row.max_delay_ms:
                reach = f"reaches {row.min_delay_ms:.4g} to {row.max_delay_ms:.4g} ms"
                reach = "does not lock" if np.isnan(row.min_delay_ms) else reach
                note += f" Node {row.node} needs a delay of {row.target_delay_ms:.4g} ms, but {reach}."
        warn(f"No values give this rhythm among those that were tried. {note}")
        reachable = (periods.min() * ms, periods.max() * ms) if len(periods) else None
        return Design(
            table=table,
            status=Status.UNREACHABLE,
            values=None,
            ring=None,
            period=None,
            reachable=reachable,
            notes=(note,),
        )
