"""Run any protocol over a range of parameter values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import pandas as pd
from brian2 import Quantity

from brian_events import NoRestingStateError, SweepResult, _checks
from brian_events._units import column_name, column_values
from brian_events.analysis._entrainment import Entrainment
from brian_events.analysis._locking import NO_REST
from brian_events.analysis._result import Result
from brian_events.analysis._ring_run import RingRun
from brian_events.analysis._studies import Design, Robustness
from brian_events.simulation._circuit import Steps, together
from brian_events.simulation._settings import Settings

from ._protocol import Protocol
from ._variation import varied

_ONE_ROW = (RingRun, Entrainment, Robustness, Design)
_CHECKED_AT_ONCE = 1000  # a larger sweep is checked when it runs, after the limit on its size


@dataclass(frozen=True, eq=False, init=False)
class Sweep(Protocol[SweepResult]):
    """Run a protocol at every combination of some parameters' values, as one batch.

    Parameters
    ----------
    protocol
        Any protocol but another Sweep.
    values
        Names and their values; plain names can be keywords instead. ``"tau_decay"`` is set in every node
        that has it. ``"synapse.g_max"``, ``"neuron.g_K"``, ``"node2.tau_decay"`` and
        ``"perturbation.g_max"`` are more exact. ``"period"``, ``"mismatch"`` and ``"first_lag"`` are the
        protocol's own arguments.
    grid
        If False, the values go side by side: all the first ones, then all the second ones.

    Examples
    --------
    >>> ring = RingProtocol(Ring([Node(Synapse.inhibitory())] * 4))
    >>> Sweep(ring, tau_decay=[1, 3] * ms).run().table.round(1)
       tau_decay_ms  period_ms       status
    0           1.0       51.3  oscillating
    1           3.0        NaN         died
    """

    protocol: Protocol[Any]
    values: dict[str, Quantity]
    grid: bool

    def __init__(
        self,
        protocol: Protocol[Any],
        values: Mapping[str, Any] | None = None,
        *,
        grid: bool = True,
        **named: Any,
    ) -> None:
        _checks.instance("protocol", protocol, Protocol, "a protocol such as RingProtocol(ring)")
        _checks.instance("values", values, (Mapping, type(None)), "a dict of names and their values")
        _checks.instance("grid", grid, bool, "True or False")
        if isinstance(protocol, Sweep):
            raise TypeError("protocol is a Sweep already; give one Sweep all the parameters.")
        given = {str(name): _checks.vector(name, x) for name, x in {**(values or {}), **named}.items()}
        if not given:
            raise ValueError("values is empty; name a parameter, as in Sweep(protocol, tau_decay=[1, 2]*ms).")
        if not grid and len({len(x) for x in given.values()}) > 1:
            raise ValueError("With grid=False all values must have the same length.")
        self._set(protocol=protocol, values=given, grid=grid)
        if self._size() <= _CHECKED_AT_ONCE:
            _ = self._variants

    def _size(self) -> int:
        lengths = [len(x) for x in self.values.values()]
        return math.prod(lengths) if self.grid else lengths[0]

    def _combinations(self, columns: list[Any]) -> list[tuple[Any, ...]]:
        return list(product(*columns) if self.grid else zip(*columns, strict=True))

    @cached_property
    def _variants(self) -> list[Protocol[Any] | None]:
        variants: list[Protocol[Any] | None] = []
        for combination in self._combinations([list(x) for x in self.values.values()]):
            try:
                variants.append(varied(self.protocol, dict(zip(self.values, combination, strict=True))))
            except NoRestingStateError:
                variants.append(None)
        return variants

    def _steps(self, settings: Settings) -> Steps[SweepResult]:
        each = max(len(getattr(self.protocol, name, [0])) for name in ("periods", "offsets"))
        settings.limits._enforce_points(self._size() * each)
        found = iter((yield from together([p._course(settings) for p in self._variants if p is not None])))
        results: list[Result | None] = [None if p is None else next(found) for p in self._variants]

        reason = "locking" if hasattr(self.protocol, "periods") else "status"
        summaries = [{reason: NO_REST} if r is None else r._summary() for r in results]
        ran = [r for r in results if r is not None]
        order = list(dict.fromkeys([*(ran[0]._summary() if ran else ()), *(k for s in summaries for k in s)]))
        summary = pd.DataFrame(summaries, columns=order)
        table = summary
        if ran and not isinstance(ran[0], _ONE_ROW):
            unrun = ran[0].table.iloc[:, :1].assign(**{reason: NO_REST})
            parts = [unrun if r is None else r.table for r in results]
            table = pd.concat(parts, keys=range(len(parts))).droplevel(1)[list(ran[0].table)]
        return SweepResult(
            table=self._labelled(table), summary=self._labelled(summary), results=tuple(results)
        )

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the swept values in front of rows that are indexed by combination."""
        names = [column_name(name.replace(".", "_"), x.dim) for name, x in self.values.items()]
        table = (
            table.drop(columns="mismatch_ms")
            if "mismatch" in self.values and "mismatch_ms" in table
            else table
        )
        labels = pd.DataFrame(
            self._combinations([column_values(x) for x in self.values.values()]),
            columns=[f"swept_{name}" if name in table else name for name in names],
        )
        return pd.concat(
            [labels.loc[table.index].reset_index(drop=True), table.reset_index(drop=True)], axis=1
        )
