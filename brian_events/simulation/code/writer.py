"""Write a model's expressions as Brian2 statements on plain SI numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ...models import equations as eq
from ...models.timed_arrays import LOOK_UP
from .shared_exp import share_exponentials
from .switches import sigmoids_in, stairs_in, switches_in, watched_in

_OWN = "m_"
_MOVING = ("ev_post_", "ev_pre_", "ev_input", "ev_sum_", "ev_played", eq.SINCE_SPIKE)  # besides its own state


def own(name: str) -> str:
    """A model's name in the generated code, where it must not clash with anything."""
    return name if name.startswith("ev_") else _OWN + name


class Model:
    """Equations under their generated names, with numbers for units."""

    def __init__(
        self, equations: Sequence[eq.Equation], other_names: Iterable[str], margins: Iterable[str] = ()
    ) -> None:
        """`margins` are those of the conditions of its events."""
        noises = eq.noises_in(equations)
        self.names = {name: own(name) for name in (*(e.name for e in equations), *other_names, *noises)}
        self.noises = tuple(map(own, noises))
        plain = [replace(e, name=own(e.name), expression=self.text(e.expression)) for e in equations]
        self.watched = self._watched(plain, list(map(self.text, margins)))

        expressions = [e.expression for e in plain]
        switches = list(dict.fromkeys([*switches_in(expressions), *stairs_in(map(self.text, margins))]))
        shared = share_exponentials([*expressions, *switches, *sigmoids_in(expressions)])
        self.switches = shared[len(plain) :][: len(switches)]
        self.sigmoids = shared[len(plain) + len(switches) :]
        plain = [replace(e, expression=text) for e, text in zip(plain, shared, strict=False)]
        self.states = [e for e in plain if e.differential]
        self.definitions = eq.definitions_in_order(plain)

    @staticmethod
    def _watched(equations: list[eq.Equation], margins: list[str]) -> list[str]:
        rates = [eq.spelled_out(e.expression, equations) for e in equations if switches_in([e.expression])]
        margins = [eq.spelled_out(margin, equations) for margin in margins]
        from_outside = {x for x in eq.names_in(" ".join([*rates, *margins])) if x.startswith(_MOVING)}
        moving = {own(eq.TIME), *from_outside, *(e.name for e in equations if e.differential)}
        return watched_in(rates, margins, moving)

    def text(self, expression: str) -> str:
        units = {name: repr(float(eq.UNITS[name])) for name in eq.names_in(expression) if name in eq.UNITS}
        # A table's parameter holds its address in the trial's memory.
        expression = re.sub(rf"{LOOK_UP}\((\w+),", r"ev_get_memory(\1 +", expression)
        return eq.renamed(expression, units | self.names)


class Code:
    """Statements. Temporaries are written once, since Brian2 fixes their type at the first write."""

    def __init__(self, model: Model | None = None) -> None:
        self.lines: list[str] = []
        self.definitions = model.definitions if model else []

    def __str__(self) -> str:
        return "\n".join(self.lines)

    def let(self, expression: str) -> str:
        """A new temporary, which also serves to call a function for its effect."""
        self.lines.append(f"ev_t{len(self.lines)} = {expression}")
        return f"ev_t{len(self.lines) - 1}"

    def set(self, **values: str | float) -> None:
        """In order. Going through a temporary keeps SymPy, which is slow, away from the expression."""
        for name, value in values.items():
            self.lines.append(f"{name} = {self.let(str(value))}")

    def values(self, expressions: Sequence[str], changes: Mapping[str, str] | None = None) -> list[str]:
        """Temporaries with the expressions' values, given `changes` in place of some variables."""
        names = dict(changes or {})
        needed = eq.names_in(" ".join(expressions))
        for e in reversed(self.definitions):
            if e.name in needed:
                needed |= eq.names_in(e.expression)
        for e in self.definitions:
            if e.name in needed:
                names[e.name] = self.let(eq.renamed(e.expression, names))
        return [self.let(eq.renamed(expression, names)) for expression in expressions]

    def after(
        self, statements: Iterable[eq.Statement], before: Mapping[str, str] | None = None
    ) -> dict[str, str]:
        """The temporary that holds each variable once the statements have run."""
        names = dict(before or {})
        for name, value in statements:
            (names[name],) = self.values([re.sub(r"\b(randn?)\(\)", self._draw, value)], names)
        return names

    def _draw(self, call: re.Match[str]) -> str:
        self.set(ev_draws="ev_draws + 1")
        return self.let(f"ev_{'normal' if call[1] == 'randn' else 'uniform'}(ev_stream + 1, ev_draws)")
