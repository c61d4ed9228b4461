"""Run any protocol over a range of parameter values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import pandas as pd
from brian2 import Quantity

from brian_events import (
    CircuitRun,
    Design,
    Entrainment,
    NoRestingStateError,
    Orbit,
    Result,
    RingRun,
    Robustness,
    Stability,
    Status,
    SweepResult,
)
from brian_events.experiment import Protocol, Rounds, Size, checks, column_name, column_values, together

_ONE_ROW = (CircuitRun, Orbit, Stability, RingRun, Entrainment, Robustness, Design)
_CHECKED_AT_ONCE = 1000  # a larger sweep is checked when it runs, after the limit on its size


R = TypeVar("R", bound=Result)


@dataclass(frozen=True, eq=False, init=False)
class Sweep(Protocol[SweepResult[R]]):
    """Run a protocol at every combination of some parameters' values, as one batch.

    Parameters
    ----------
    protocol
        Any protocol but another Sweep.
    values
        Names and their values; plain names can be keywords instead. ``"tau_decay"`` is set in every node
        that has it. ``"synapse.g_max"``, ``"neuron.g_K"``, ``"node2.tau_decay"`` and
        ``"perturbation.g_max"`` are more exact. The protocol's own arguments, such as ``"period"``, go by
        their names.
    grid
        If False, the values go side by side: all the first ones, then all the second ones.

    Examples
    --------
    >>> ring = RingProtocol(Ring([Node(Synapse.inhibitory())] * 4))
    >>> Sweep(ring, tau_decay=[1, 3] * ms).run().table.iloc[:, :3].round(1)
       tau_decay_ms  period_ms       status
    0           1.0       51.3  oscillating
    1           3.0        NaN         died
    """

    protocol: Protocol[R]
    values: dict[str, Quantity]
    grid: bool

    def __init__(
        self,
        protocol: Protocol[R],
        values: Mapping[str, Any] | None = None,
        *,
        grid: bool = True,
        **named: Any,
    ) -> None:
        checks.instance("protocol", protocol, Protocol, "a protocol such as RingProtocol(ring)")
        checks.instance("values", values, (Mapping, type(None)), "a dict of names and their values")
        checks.instance("grid", grid, bool, "True or False")
        if isinstance(protocol, Sweep):
            raise TypeError("protocol is a Sweep already; give one Sweep all the parameters.")
        given = {str(name): checks.vector(name, x) for name, x in {**(values or {}), **named}.items()}
        if not given:
            raise ValueError("values is empty; name a parameter, as in Sweep(protocol, tau_decay=[1, 2]*ms).")
        if not grid and len({len(x) for x in given.values()}) > 1:
            raise ValueError("With grid=False all values must have the same length.")
        for name, value in {"protocol": protocol, "values": given, "grid": grid}.items():
            object.__setattr__(self, name, value)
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
                variants.append(self.protocol.with_values(dict(zip(self.values, combination, strict=True))))
            except NoRestingStateError:
                variants.append(None)
        return variants

    def size(self) -> Size:
        protocols = [
            self.protocol,
            *(filter(None, self._variants) if self._size() <= _CHECKED_AT_ONCE else ()),
        ]
        durations = [x for protocol in protocols if (x := protocol.size().duration_ms) is not None]
        return Size(self._size() * self.protocol.size().points, max(durations, default=None))

    def rounds(self) -> Rounds[SweepResult[R]]:
        found = iter((yield from together([p.perform() for p in self._variants if p is not None])))
        results = [None if p is None else next(found) for p in self._variants]

        reason = "locking" if hasattr(self.protocol, "periods") else "status"
        summaries = [{reason: Status.NO_REST} if r is None else r.findings for r in results]
        ran = [r for r in results if r is not None]
        order = list(dict.fromkeys([*(ran[0].findings if ran else ()), *(k for s in summaries for k in s)]))
        summary = pd.DataFrame(summaries, columns=order)
        table = summary
        if ran and not isinstance(ran[0], _ONE_ROW):
            unrun = (ran[0].table.iloc[:, :1] if len(ran[0].table) else pd.DataFrame(index=[0])).assign(
                **{reason: Status.NO_REST}
            )
            parts = [unrun if r is None else r.table for r in results]
            table = pd.concat(parts, keys=range(len(parts))).droplevel(1)
            table = table[list(dict.fromkeys([*ran[0].table, *table]))]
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
