"""Run any protocol over a range of parameter values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import pandas as pd
from brian2 import Quantity

from brian_events import Result, SweepResult
from brian_events.experiment import Protocol, Rounds, Size, checks, column_name, column_values, together, warn
from brian_events.studies import Found, SweptPoints, is_a_fault, result_kind, variants_of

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
        ``"period"``, go by their names, and a `Current`'s values as ``"current.amplitude"`` or
        ``"stimuli[1].duration"``. A point without an answer gets a row with its ``reason``.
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
        self._set(protocol=protocol, values=given, grid=grid)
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
        combinations = self._combinations([list(x) for x in self.values.values()])
        variants = variants_of(self.protocol, [dict(zip(self.values, x, strict=True)) for x in combinations])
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
        if failed := sum(map(is_a_fault, found)):
            warn(f"{failed} of {len(found)} points have no answer; see the column reason.")
        names = [column_name(name.replace(".", "_"), x.dim) for name, x in self.values.items()]
        labels = pd.DataFrame(
            self._combinations([column_values(x) for x in self.values.values()]), columns=names
        )
        return SweptPoints(found, labels, list(self.values), result_kind(self.protocol)).result()


def _performed(variant: Protocol[Any] | ValueError) -> Rounds[Found]:
    """Its result, or why it has none."""
    if isinstance(variant, ValueError):
        return variant
    try:
        return (yield from variant.perform())
    except ValueError as error:
        return error


def _raise_if_all_failed(found: list[Any]) -> None:
    """Then the fault lies in the request, and not in a point."""
    if all(map(is_a_fault, found)):
        raise found[0]
