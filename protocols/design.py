"""Find the parameter values that give a ring a chosen rhythm."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions, ms

from brian_events import Design, NoRestingStateError, Pulse, Ring, Spike, Status, Stimulus
from brian_events.chains.chain import Chain
from brian_events.chains.endless_chain import steady_responses
from brian_events.chains.responses import FEWEST_CYCLES, Periodic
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
from brian_events.orbits.design.fitting import Targets
from brian_events.orbits.design.settings import design
from brian_events.orbits.single.cycles import PARAMETER
from brian_events.orbits.single.free_parameters import FreeParameters

from .locking_range import LockingRangeProtocol
from .ring import RingProtocol
from .sweep import Sweep

_RULES = Periodic(max_cycles=256, tolerance=0.001)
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
        self._free()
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

    def _free(self) -> FreeParameters:
        own = [place.name for place in find_parameter(self.ring, self.parameter)]
        return FreeParameters.of(
            self.ring, dict.fromkeys([self.parameter] if self.shares is None else own, self.bounds)
        )

    def size(self) -> Size:
        return Size(1, FEWEST_CYCLES * to_ms(self.period))

    def rounds(self) -> Rounds[Design]:
        period, free, places = to_ms(self.period), self._free(), find_parameter(self.ring, self.parameter)
        phases = dict(enumerate(np.cumsum(self.shares[1:] if self.shares else []).tolist(), start=1))
        targets = Targets(period, phases, {}, margin=0.0, tolerance=self.tolerance / 10, one_wave=True)
        found = yield from design(
            free, targets, [Stimulus(pulse=self.kick)], [], lambda x: targets.distance(x) < self.tolerance / 2
        )
        table, name = (
            pd.DataFrame({"node": range(len(self.ring))}),
            column_name(places[0].parameter, self.bounds.dim),
        )
        table[name] = np.nan
        if self.shares is not None:
            table["target_delay_ms"] = period * np.array(self.shares)
            spans = yield from together([self._delays_of(k, place.name) for k, place in enumerate(places)])
            table[["min_delay_ms", "max_delay_ms"]] = spans
        if found.orbit is None or targets.distance(found.orbit) > self.tolerance:
            return (yield from self._unreachable(table))
        solved = found.orbit.cycle.numbers[PARAMETER:]
        values = Quantity(np.broadcast_to(solved, len(places)).copy(), dim=self.bounds.dim)
        table[name] = pd.Series(
            column_values(values), index=[int(x.owner.removeprefix("node")) for x in places]
        )
        return (
            yield from self._confirmed(
                table,
                values,
                with_values(self.ring, dict(zip([x.name for x in places], values, strict=True))),
            )
        )

    def _confirmed(self, table: pd.DataFrame, values: Quantity, ring: Ring) -> Rounds[Design]:
        run, period = (yield from RingProtocol(ring, kick=self.kick).perform()), to_ms(self.period)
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

    def _delays_of(self, node: int, name: str) -> Rounds[tuple[float, float]]:
        """The shortest and the longest over the grid, at the target period and behind its own neighbours."""
        courses = []
        for ring in (with_values(self.ring, {name: value}) for value in self._grid()):
            with suppress(NoRestingStateError):
                (chain := Chain.around(ring[node], Spike.in_ring(ring, node, self.kick))).check()
                courses.append(steady_responses(chain, np.array([to_ms(self.period)]), _RULES))
        onsets = pd.Series([point.onset for (point,) in (yield from together(courses))], dtype=float)
        return onsets.min(), onsets.max()

    def _periods_in_reach(self) -> Rounds[pd.Series]:
        """Of the stable rhythms with one value in every node."""
        sweep = yield from Sweep(
            RingProtocol(self.ring, kick=self.kick), {self.parameter: self._grid()}
        ).perform()
        for value, run in zip(self._grid(), sweep.results, strict=True):
            if run is not None and run.period is not None:
                ring = with_values(self.ring, {self.parameter: value})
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
