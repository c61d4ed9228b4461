"""Measure a node's event describing function."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from brian2 import Quantity, ms, second

from brian_events import EDF, Node, Pulse, Spike, Status
from brian_events.chains import (
    FEWEST_CYCLES,
    Chain,
    LockedResponses,
    Periodic,
    branch_table,
    lone_onset,
    lone_response,
    noisy_edf,
    note_on_chain,
    note_on_chain_errors,
    note_on_failed_priming,
    note_on_priming,
    response_table,
    steady_responses,
    still_changes,
    with_traces,
)
from brian_events.experiment import Protocol, Rounds, Size, checks, column_values, from_ms, to_ms, together


@dataclass(frozen=True, eq=False)
class EDFProtocol(Protocol[EDF]):
    """Drive a node periodically, and measure its steady delay at each period.

    Parameters
    ----------
    node
        What to measure.
    periods
        The input periods, in any order.
    drive
        `Pulse` as in the paper, or `Spike` for a real presynaptic spike.
    max_cycles
        A period that has not settled after this many inputs is reported as "unsettled". With noise, every
        period runs for this many.
    tolerance
        How close to its steady value a delay must be.
    rest_tolerance
        How close to ``onset_inf`` the delay must stay from ``t_rest`` on.
    multipliers
        Add the largest Floquet multiplier of each 1:1 response to the table.
    unstable_branch
        Follow the responses round their fold at ``t_min`` as far as they can be resolved; see ``branch``.
    max_duration
        A limit in time on each period's run, beside `max_cycles`. It must hold three of the longest.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), periods=[10, 40] * ms).run()
    >>> edf.table[["period_ms", "onset_ms", "locking"]].round(3)
       period_ms  onset_ms locking
    0       10.0       NaN  silent
    1       40.0    12.678     1:1
    """

    node: Node
    periods: Quantity
    drive: Pulse | Spike = field(default_factory=Pulse)
    _: KW_ONLY
    max_cycles: int = 256
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)
    rest_tolerance: Quantity = field(default_factory=lambda: 0.01 * ms)
    multipliers: bool = False
    unstable_branch: bool = False
    max_duration: Quantity | None = None

    def __post_init__(self) -> None:
        chain = Chain.around(self.node, self.drive)
        self._set(periods=checks.positive("periods", checks.vector("periods", self.periods, second.dim)))
        chain.check_periods("periods", np.asarray(self.periods) * 1e3)
        self._rules()
        checks.duration_ms("rest_tolerance", self.rest_tolerance)
        for name in ("multipliers", "unstable_branch"):
            checks.instance(name, getattr(self, name), bool, "True or False")
        chain.check()
        if (self.multipliers or self.unstable_branch) and chain.is_random:
            raise ValueError("multipliers and unstable_branch need a model without noise; leave them out.")

    def _rules(self) -> Periodic:
        return Periodic.of(self.max_cycles, self.tolerance, self.max_duration, to_ms(self.periods.max()))

    def size(self) -> Size:
        return Size(len(self.periods), FEWEST_CYCLES * to_ms(self.periods.max()))

    def rounds(self) -> Rounds[EDF]:
        chain = Chain.around(self.node, self.drive)
        rules = self._rules()
        periods = column_values(self.periods)
        asked = len(periods)
        if chain.is_random:
            cycles = int(rules.most_cycles(periods.max()))
            return (yield from noisy_edf(chain, periods, cycles, self.rest_tolerance))
        courses: list[Rounds[Any]] = [
            steady_responses(chain, periods, rules, traced=None),
            lone_response(chain),
        ]
        points, (_, lone) = yield from together(courses)
        if lone.verdict.status == Status.SELF_FIRING:
            found = LockedResponses(
                chain, rules, [replace(x, locking=Status.SELF_FIRING, onset=np.nan) for x in points]
            )
        else:
            found = LockedResponses(chain, rules, points)
            yield from found.complete(self.unstable_branch)
        points = found.from_rest
        if chain.lap and still_changes(chain, lone):
            chain, lone = yield from lone_response(chain.grown_to(chain.max_depth))
        onset_inf, note = lone_onset(chain, lone, points)
        table = response_table(points, found.primed)
        if self.multipliers:
            table["multiplier"] = yield from together([found.multiplier_at(point) for point in points])
        notes = [note, note_on_chain(chain, points[:asked], table)]
        notes += [on(table[:asked]) for on in (note_on_chain_errors, note_on_priming, note_on_failed_priming)]
        edf = EDF.from_points(
            table, from_ms(onset_inf), self.rest_tolerance, notes, asked, branch_table(found.branch)
        )
        if found.end and edf.t_min_kind is None and edf.t_min is not None:
            edf = replace(edf, notes=(*edf.notes, f"The end of locking was not located: {found.end}"))
        return edf if points[0].run.trace() is None else with_traces(edf, points[:asked])
