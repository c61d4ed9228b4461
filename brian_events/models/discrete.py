"""Booleans and integers, which the engine keeps as floats like everything else."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from . import equations as eq


@dataclass(frozen=True)
class Discrete:
    """Rewrites code so that it reads and writes such variables as Brian2 does.

    They are rounded wherever they are read, so the nudges of a state leave them as they are.
    """

    kinds: Mapping[str, str]  # "boolean" or "integer", by name

    @classmethod
    def among(cls, equations: Iterable[eq.Equation]) -> "Discrete":
        return cls(
            {e.name: e.unit for e in equations if e.unit in ("boolean", "integer") and not e.expression}
        )

    def reading(self, code: str) -> str:
        rounded = {
            n: f"({n} > 0.5)" if x == "boolean" else f"floor({n} + 0.5)" for n, x in self.kinds.items()
        }
        return eq.renamed(code, rounded) if rounded else code

    def equations(self, equations: Iterable[eq.Equation]) -> tuple[eq.Equation, ...]:
        return tuple(
            replace(e, unit="1")
            if e.name in self.kinds
            else replace(e, expression=self.reading(e.expression))
            for e in equations
        )

    def statements(self, statements: Iterable[eq.Statement]) -> tuple[eq.Statement, ...]:
        return tuple(
            (name, f"int({self.reading(value)})" if name in self.kinds else self.reading(value))
            for name, value in statements
        )

    def check(self, values: Mapping[str, float]) -> None:
        for name, kind in self.kinds.items():
            value = values.get(name, 0.0)
            if not value.is_integer() or (kind == "boolean" and value not in (0, 1)):
                allowed = "True or False" if kind == "boolean" else "a whole number"
                raise ValueError(f"{name} is declared as {kind}, but is {value:g}; make it {allowed}.")
