"""The part of a step that neurons and inputs share: Runge-Kutta stages, the error, and taking the step.

For a variable x, ``ev_y_x`` is its value at the last step taken, ``ev_k0_x`` its rate there, and
``ev_k_x`` the rate at the present stage. The ``ev_low`` and ``ev_high`` rows hold its range in two windows
of time, from which rest and slow drift are judged.
"""

from collections.abc import Sequence

from .program import SAMPLE, Phase
from .schemes import EXPONENTIAL, SCHEMES
from .writer import Code, Model

RANGES = ("ev_low0_", "ev_high0_", "ev_low1_", "ev_high1_")
START = "ev_y_"
PEAK = "ev_peak_"
TRACED = "ev_traced"  # with a number: a traced value, which a final 0 marks as that of the last step taken
_WARINESS = 3
_SHORTEST_WATCHED = 100  # times the slack; a step this short may cross a jump
_BEND_AT_ZERO = 1e-4  # of a watched expression's peak: how far it may bend in a step that begins at zero
_TWO_SWITCHES = 3  # Each counts 2.
_REJECTED = 30  # as an error, which halves the step
FAILED = 1e100
EMPTY = 1e300


def of_trial(name: str) -> str:
    return f"ev_get_trial_{name}(ev_trial)"


IS_DUE = f"ev_due <= {of_trial('due_by')}"


class Stepper:
    def __init__(self, model: Model, method: str, traced: Sequence[str] = ()) -> None:
        self.model = model
        self.scheme = SCHEMES[method]
        self.exponential = method == EXPONENTIAL
        self.names = [e.name for e in model.states]
        first = ["ev_k0_"]
        later = ["", "ev_k_", *(f"ev_k{k}_" for k in range(1, len(self.scheme.rows)))]
        if self.exponential:
            first.append("ev_a0_")
            later.append("ev_a_")

        # These are computed with the rates, and kept from the last step taken. A fixed step controls nothing.
        adapts = bool(self.scheme.error)
        sides = [*model.switches, *model.sigmoids] if adapts else []
        self.sides = {f"ev_side{k}_": x for k, x in enumerate(sides)}
        self.watched = {f"ev_watch{k}_": x for k, x in enumerate(model.watched if adapts else ())}
        self.traced = {f"{TRACED}{k}_": model.text(name) for k, name in enumerate(traced)}
        self.extras = self.sides | self.watched | self.traced

        self.state = (
            *(prefix + name for prefix in (START, PEAK, *first, *RANGES) for name in self.names),
            *model.noises,
            "ev_draws",
            *(f"{name}0" for name in self.extras),
            *(f"{name}peak" for name in self.watched),
        )
        self.scratch = (
            "ev_h",
            *self.extras,
            *(name + end for name in self.watched for end in ("least", "most")),
            *(prefix + name for prefix in later for name in self.names),
        )
        self.constants = (*(["ev_listed"] if traced else []), *(f"{name}channel" for name in self.traced))

    def combined(self, weights: Sequence[float], name: str) -> str:
        """The step times a weighted sum of the stages' rates."""
        rates = [f"ev_k{k}_{name}" for k in range(len(self.scheme.rows))] + [f"ev_k_{name}"]
        return f"ev_h*({' + '.join(f'{w!r}*{k}' for w, k in zip(weights, rates, strict=False) if w)})"

    def stage(self, index: int) -> Code:
        code = Code(self.model)
        if not index:
            code.set(ev_h=of_trial("step"))
            for name in self.watched:
                code.set(**{f"{name}least": EMPTY, f"{name}most": -EMPTY})
        for name in self.names:
            if index:
                code.set(**{f"ev_k{index}_{name}": f"ev_k_{name}"})
            change = self.combined(self.scheme.rows[index], name)
            if self.exponential:
                change += f"/ev_inverse_exprel(ev_h*ev_a0_{name}, ev_exp(ev_h*ev_a0_{name}))"
            code.set(**{name: f"{START}{name} + {change}"})
        return code

    def add_rates(
        self, code: Code, given: dict[str, str], nudged: dict[str, dict[str, str]], *others: str
    ) -> list[str]:
        """`nudged` tells what else changes with a variable. Returns the values of the `others`."""
        found = code.values(
            [*(e.expression for e in self.model.states), *self.extras.values(), *others], given
        )
        code.set(**dict(zip(self.extras, found[len(self.names) :], strict=False)))
        for name in self.watched:  # If it ran straight, this would be the same at every stage.
            change = code.let(f"({name} - {name}0)/ev_get_stage(0)")
            code.set(
                **{
                    f"{name}least": f"ev_min({name}least, {change})",
                    f"{name}most": f"ev_max({name}most, {change})",
                }
            )
        for e, rate in zip(self.model.states, found, strict=False):
            code.set(**{f"ev_k_{e.name}": rate})
            if self.exponential:  # a difference is exact for the linear equations that this scheme is for
                changes = given | {e.name: f"({e.name} + {nudge(e.name)})"} | nudged.get(e.name, {})
                (moved,) = code.values([e.expression], changes)
                code.set(**{f"ev_a_{e.name}": f"({moved} - {rate})/{nudge(e.name)}"})
        return found[len(self.names) + len(self.extras) :]

    def shake(self) -> list[Phase]:
        """White noise is held over each step of the grid, which converges to Stratonovich's solution."""
        code = Code()
        for k, name in enumerate(self.model.noises):
            drawn = f"ev_normal(ev_stream + {k + 2}, {of_trial('ticks')})/sqrt({of_trial('grid')})"
            code.set(**{name: f"ev_if({of_trial('tick')} > 0, {drawn}, {name})"})
        return [Phase("shake", str(code))] if self.model.noises else []

    def check(self) -> tuple[Code, str]:
        """The error as a share of what is allowed: a part of each variable's peak, and a shift in time."""
        code = Code(self.model)
        terms = ["0.0"]
        tolerance = code.let(of_trial("tolerance"))
        slack = code.let(of_trial("slack"))
        rough = " or ".join(f"abs({name} - {name}0) > 1" for name in self.sides)
        wary = rough and code.let(f"ev_if({rough}, {_WARINESS}, 0)")
        for name in self.names:
            if self.scheme.error:
                error = f"abs({self.combined(self.scheme.error, name)})"
                allowed = f"{tolerance}*ev_max({PEAK}{name}, abs({name})) + {slack}*abs(ev_k0_{name})"
                if wary:
                    # A variable that only now starts to move has no scale but its new rate.
                    allowed += f" + {wary}*{slack}*abs(ev_k_{name})"
                    # The distance from the trapezoidal rule needs no smoothness.
                    error += f" + {wary}*abs({name} - {START}{name} - 0.5*ev_h*(ev_k0_{name} + ev_k_{name}))"
                terms.append(f"({error})/({allowed})")
            else:
                terms.append(f"(abs({name}) + abs(ev_k_{name}))*{1 / FAILED}")
        if unseen := self._unseen(code):
            terms.append(f"ev_if(ev_h > {_SHORTEST_WATCHED}*{slack}, {' + '.join(unseen)}, 0)")
        total = code.let(" + ".join(terms))
        return code, code.let(f"ev_if({total} < {FAILED}, {total}, {FAILED})")  # NaN too

    def _unseen(self, code: Code) -> list[str]:
        """Errors that pass 1 where a sign may have changed and changed back within the step."""
        terms = []
        for name in self.watched:
            # It must bend by less than its distance from zero, which in a crossing is the larger end's.
            sizes = f"(abs({name}), abs({name}0))"
            distance = f"ev_if({name}*{name}0 < 0, ev_max{sizes}, ev_min{sizes})"
            allowed = f"{distance} + {_BEND_AT_ZERO}*ev_max({name}peak, abs({name})) + 1e-300"
            bend = code.let(f"({name}most - {name}least)/({allowed})")
            terms.append(f"ev_if(abs({bend}) < 1e10, {bend}*{bend}, 0)")  # An untaken branch may be NaN.
        switches = list(self.sides)[: len(self.model.switches)]
        if switches:  # What lies between two of them, such as a brief pulse, must be met by some step's end.
            crossed = " + ".join(f"abs({name} - {name}0)" for name in switches)
            terms.append(f"ev_if({crossed} > {_TWO_SWITCHES}, {_REJECTED}, 0)")
        return terms

    def samples(self) -> list[Phase]:
        """A record of one has its cell, as a negative number, its value and its channel."""
        return [
            Phase(
                f"{SAMPLE}{k}",
                "",
                f"{of_trial('sample')} > 0 and {name}channel > 0",
                ("ev_listed", f"{name}0", f"{name}channel"),
            )
            for k, name in enumerate(self.traced)
        ]

    def commit(self) -> tuple[Code, str]:
        """And the name of the condition that the step is taken."""
        code = Code(self.model)
        taken = code.let(f"{of_trial('taken')} > 0")
        window = code.let(of_trial("window"))
        outside = [code.let(f"ev_if({window} == {k}, 0, {EMPTY})") for k in range(2)]
        for name in self.extras:
            code.set(**{f"{name}0": f"ev_if({taken}, {name}, {name}0)"})
        for name in self.watched:
            size = code.let(f"abs({name}0)")
            code.set(**{f"{name}peak": f"ev_if({size} > {name}peak, {size}, {name}peak)"})
        for name in self.names:
            code.set(**{name: f"ev_if({taken}, {name}, {START}{name})", START + name: name})
            code.set(**{PEAK + name: f"ev_max({PEAK}{name}, abs({name}))"})
            for letter in "ka" if self.exponential else "k":
                code.set(
                    **{f"ev_{letter}0_{name}": f"ev_if({taken}, ev_{letter}_{name}, ev_{letter}0_{name})"}
                )
            for k, row in enumerate(prefix + name for prefix in RANGES):
                extreme, sign = ("ev_max", "-") if k % 2 else ("ev_min", "+")
                code.set(**{row: f"{extreme}({row}, {name} {sign} {outside[k // 2]})"})
        return code, taken


def nudge(name: str) -> str:
    return f"(1e-6*{PEAK}{name} + 1e-30)"
