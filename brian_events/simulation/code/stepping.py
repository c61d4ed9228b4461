"""The part of a step that neurons and inputs share: Runge-Kutta stages, the error, and taking the step.

For a variable x, ``ev_y_x`` is its value at the last step taken, ``ev_k0_x`` its rate there, and
``ev_k_x`` the rate at the present stage. The ``ev_low`` and ``ev_high`` rows hold its range in two windows
of time, from which rest and slow drift are judged.
"""

from collections.abc import Sequence

from .program import Phase
from .schemes import EXPONENTIAL, SCHEMES
from .writer import Code, Model

RANGES = ("ev_low0_", "ev_high0_", "ev_low1_", "ev_high1_")
START = "ev_y_"
PEAK = "ev_peak_"
_WARINESS = 3
FAILED = 1e100
EMPTY = 1e300


def of_trial(name: str) -> str:
    return f"ev_get_trial_{name}(ev_trial)"


IS_DUE = f"ev_due <= {of_trial('due_by')}"


class Stepper:
    def __init__(self, model: Model, method: str) -> None:
        self.model = model
        self.scheme = SCHEMES[method]
        self.exponential = method == EXPONENTIAL
        self.names = [e.name for e in model.states]
        first = ["ev_k0_"]
        later = ["", "ev_k_", *(f"ev_k{k}_" for k in range(1, len(self.scheme.rows)))]
        if self.exponential:
            first = [*first, "ev_a0_"]
            later = [*later, "ev_a_"]
        self.state = tuple(prefix + name for prefix in (START, PEAK, *first, *RANGES) for name in self.names)
        self.switches = {f"ev_side{k}_": x for k, x in enumerate(model.switches) if self.scheme.error}
        self.state += (*model.noises, "ev_draws", *(f"{name}0" for name in self.switches))
        self.scratch = ("ev_h", *self.switches, *(prefix + name for prefix in later for name in self.names))

    def combined(self, weights: Sequence[float], name: str) -> str:
        """The step times a weighted sum of the stages' rates."""
        rates = [f"ev_k{k}_{name}" for k in range(len(self.scheme.rows))] + [f"ev_k_{name}"]
        return f"ev_h*({' + '.join(f'{w!r}*{k}' for w, k in zip(weights, rates, strict=False) if w)})"

    def stage(self, index: int) -> Code:
        code = Code(self.model)
        if not index:
            code.set(ev_h=of_trial("step"))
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
            [*(e.expression for e in self.model.states), *self.switches.values(), *others], given
        )
        code.set(**dict(zip(self.switches, found[len(self.names) :], strict=False)))
        for e, rate in zip(self.model.states, found, strict=False):
            code.set(**{f"ev_k_{e.name}": rate})
            if self.exponential:  # a difference is exact for the linear equations that this scheme is for
                changes = given | {e.name: f"({e.name} + {nudge(e.name)})"} | nudged.get(e.name, {})
                (moved,) = code.values([e.expression], changes)
                code.set(**{f"ev_a_{e.name}": f"({moved} - {rate})/{nudge(e.name)}"})
        return found[len(self.names) + len(self.switches) :]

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
        rough = " or ".join(f"abs({name} - {name}0) > 1" for name in self.switches)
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
        total = code.let(" + ".join(terms))
        return code, code.let(f"ev_if({total} < {FAILED}, {total}, {FAILED})")  # NaN too

    def commit(self) -> tuple[Code, str]:
        """And the name of the condition that the step is taken."""
        code = Code(self.model)
        taken = code.let(f"{of_trial('taken')} > 0")
        window = code.let(of_trial("window"))
        outside = [code.let(f"ev_if({window} == {k}, 0, {EMPTY})") for k in range(2)]
        for name in self.switches:
            code.set(**{f"{name}0": f"ev_if({taken}, {name}, {name}0)"})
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
