"""Run any protocol over a range of parameter values."""

import math
from collections.abc import Mapping
from contextlib import suppress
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
    Gait,
    NoRestingStateError,
    Orbit,
    Result,
    RingRun,
    Robustness,
    Stability,
    Status,
    SweepResult,
)
from brian_events.experiment import (
    Protocol,
    Rounds,
    Size,
    changed_arguments,
    checks,
    column_name,
    column_values,
    together,
    warn,
)

_ONE_ROW = (CircuitRun, Orbit, Stability, RingRun, Entrainment, Robustness, Design, Gait)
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
        ``"perturbation.g_max"`` are more exact. In a circuit ``"a.g_K"`` is a neuron's, or a whole
        group's; ``"a->b.g_max"``, ``"a->b.delay"`` and ``"a->b.weight"`` are a connection's; and
        ``"a->b#2.delay"`` is that of the second between them. The protocol's own arguments, such as
        ``"period"``, go by their names. A point without an answer gets a row with its ``reason``.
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
    def _variants(self) -> list[Protocol[Any] | ValueError]:
        """A value that no model can have is refused. One where only this protocol fails is kept."""
        variants: list[Protocol[Any] | ValueError] = []
        for combination in self._combinations([list(x) for x in self.values.values()]):
            values = dict(zip(self.values, combination, strict=True))
            try:
                variants.append(self.protocol.with_values(values))
            except ValueError as error:
                with suppress(NoRestingStateError):
                    changed_arguments(self.protocol.arguments, values)  # raises for an impossible model
                variants.append(error)
        _raise_if_all_failed(variants)
        return variants

    def size(self) -> Size:
        variants = self._variants if self._size() <= _CHECKED_AT_ONCE else []
        protocols = [self.protocol, *(x for x in variants if isinstance(x, Protocol))]
        durations = [x for protocol in protocols if (x := protocol.size().duration_ms) is not None]
        return Size(self._size() * self.protocol.size().points, max(durations, default=None))

    def rounds(self) -> Rounds[SweepResult[R]]:
        found = yield from together([_performed(x) for x in self._variants])
        _raise_if_all_failed(found)
        word = "locking" if hasattr(self.protocol, "periods") else "status"
        table = summary = _summary_of(found, word)
        first = next((x for x in found if isinstance(x, Result)), None)
        if first is not None and not isinstance(first, _ONE_ROW):
            table = _tables_stacked(found, first, word)
        if failed := sum(map(_is_a_fault, found)):
            warn(f"{failed} of {len(found)} points have no answer; see the column reason.")
        results: tuple[Any, ...] = tuple(x if isinstance(x, Result) else None for x in found)
        return SweepResult(table=self._labelled(table), summary=self._labelled(summary), results=results)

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


def _performed(variant: Protocol[Any] | ValueError) -> Rounds[Any]:
    """Its result, or why it has none."""
    if isinstance(variant, ValueError):
        return variant
    try:
        return (yield from variant.perform())
    except ValueError as error:
        return error


def _failure(error: ValueError, word: str) -> dict[str, str]:
    return {
        word: Status.NO_REST if isinstance(error, NoRestingStateError) else Status.FAILED,
        "reason": str(error),
    }


def _summary_of(found: list[Result | ValueError], word: str) -> pd.DataFrame:
    """A row for each combination, with the columns in the order of the first that ran."""
    rows = [_failure(x, word) if isinstance(x, ValueError) else x.findings for x in found]
    first = next((x.findings for x in found if isinstance(x, Result)), {})
    return pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *(name for row in rows for name in row)])))


def _tables_stacked(found: list[Result | ValueError], first: Result, word: str) -> pd.DataFrame:
    """The results' own tables, indexed by combination."""
    # A built-in table begins with what was asked for, such as the periods. One's own may not.
    is_built_in = type(first) is not Result and len(first.table)
    asked = first.table.iloc[:, :1] if is_built_in else pd.DataFrame(index=[0])
    parts = [x.table if isinstance(x, Result) else asked.assign(**_failure(x, word)) for x in found]
    table = pd.concat(parts, keys=range(len(parts))).droplevel(1)
    return table[list(dict.fromkeys([*first.table, *table]))]


def _is_a_fault(found: Result | ValueError) -> bool:
    """A neuron without a rest is an answer."""
    return isinstance(found, ValueError) and not isinstance(found, NoRestingStateError)


def _raise_if_all_failed(found: list[Any]) -> None:
    """Then the fault lies in the request, and not in a point."""
    if all(map(_is_a_fault, found)):
        raise found[0]
