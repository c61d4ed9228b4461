"""The Brian2 code of a group of neurons of one kind.

A neuron watches one *guard*, which rises through zero at its next event: the threshold's margin, or while it
is refractory, the margin of that. An event that changes anything is landed on, by trying a shorter step.
"""

from dataclasses import replace
from functools import lru_cache

from ...models import equations as eq
from ...models.equations import FREE, SINCE_SPIKE
from ...models.neuron_form import INPUT, NeuronForm
from ...models.synapse_form import slot_of
from ..members import Trigger
from .derived import Split, with_derived
from .program import NEURONS, NEVER, SAMPLE, SUMMED, GroupCode, Phase
from .stepping import PEAK, START, Stepper, nudge, of_trial
from .writer import Code, Model, own

_NUDGE = 1e-9  # seconds, for the guard's rate
_AFTER_ITS_CAUSE = 1e-12  # seconds; an input that fires the neuron at once still comes first
# The guard heads the same way at both ends of a step, but so steeply that its cubic may pass zero between.
_BULGES = "(ev_rise0*ev_rise >= 0 and ev_max(ev_guard0 + ev_rise0*ev_h/3, ev_guard - ev_rise*ev_h/3) > 0)"


class _NeuronWriter:
    def __init__(
        self, form: NeuronForm, trigger: Trigger, method: str, shared: frozenset[str], traced: tuple[str, ...]
    ) -> None:
        self.form = form
        self.trigger = trigger
        self.shared = shared
        self.sums = [SUMMED + name for name, _ in form.parameters if SUMMED + name in shared]
        totals = {(name := x.removeprefix(SUMMED)): f"({name} + ev_{x})" for x in self.sums}
        equations = [
            replace(e, expression=f"ev_free*({e.expression})") if e.held_when_refractory else e
            for e in form.equations
        ]
        equations = [replace(e, expression=eq.renamed(e.expression, totals)) for e in equations]
        margins = [eq.renamed(x, totals) for x in (trigger.margin, trigger.refractory) if x is not None]
        self.model = Model(equations, [*dict(form.parameters), *dict(form.reset)], margins)
        self.reset = [(own(name), self.model.text(eq.renamed(value, totals))) for name, value in form.reset]
        self.stepper = Stepper(self.model, method, [eq.renamed(name, totals) for name in traced])
        self.voltage = own(form.voltage)
        self.cell = "ev_cell_of()"
        self.slots = {own(n): slot for n in form.states if (slot := slot_of(form, n)) in {"v", *shared}}
        self.margin = self.model.text(margins[0])
        self.guard = self.margin
        if trigger.refractory is not None:
            self.guard = f"ev_if(ev_free > 0, {self.margin}, -({self.model.text(margins[1])}))"

    def publish(self, code: Code) -> None:
        for name, slot in self.slots.items():
            code.let(f"ev_put_cell_{slot}({self.cell}, {name})")

    def stage(self, index: int) -> Phase:
        code = self.stepper.stage(index)
        self.publish(code)
        for total in ["input", *self.sums, *(["slope"] if self.stepper.exponential else [])]:
            code.let(f"ev_put_cell_{total}({self.cell}, 0.0)")
        return Phase(f"stage{index}", str(code))

    def _since_at_this_stage(self, code: Code) -> str:
        return code.let(f"{of_trial('now')} - ev_last + ev_get_stage(0)*ev_h")

    def _tell_of_refractoriness(self, code: Code, since: str) -> None:
        for name, value in ((SINCE_SPIKE, since), (FREE, FREE)):
            if (slot := slot_of(self.form, name)) in self.shared:
                code.let(f"ev_put_cell_{slot}({self.cell}, {value})")

    @property
    def _is_asked_of_refractoriness(self) -> bool:
        return any(slot_of(self.form, name) in self.shared for name in (SINCE_SPIKE, FREE))

    def share(self) -> list[Phase]:
        """The parameters that synapses read. They come after the signals, which may change them."""
        code = Code()
        for name, _ in self.form.parameters:
            if (slot := slot_of(self.form, name)) in self.shared:
                code.let(f"ev_put_cell_{slot}({self.cell}, {own(name)})")
        if self._is_asked_of_refractoriness:
            self._tell_of_refractoriness(code, self._since_at_this_stage(code))
        return [Phase("share", str(code))] if code.lines else []

    def tell(self) -> list[Phase]:
        """Pathways must see a spike of this very moment."""
        code = Code()
        self._tell_of_refractoriness(code, f"{of_trial('now')} - ev_last")
        return [Phase("tell", str(code))] if code.lines else []

    def rates(self) -> Split:
        code = Code(self.model)
        code.set(**{INPUT: f"ev_get_cell_input({self.cell})"})
        code.set(**{f"ev_{x}": f"ev_get_cell_{x}({self.cell})" for x in self.sums})
        with_voltage = {INPUT: f"({INPUT} + {nudge(self.voltage)}*ev_get_cell_slope({self.cell}))"}
        used = [*(e.expression for e in self.form.equations), *self.stepper.extras.values()]
        given = {SINCE_SPIKE: self._since_at_this_stage(code)} if SINCE_SPIKE in " ".join(used) else {}
        self.stepper.add_rates(code, given, {self.voltage: with_voltage})
        return with_derived("rates", code, self.form.parameters, is_smooth=not self.model.switches)

    def check(self) -> Phase:
        code, error = self.stepper.check()
        code.let(f"ev_most_trial_error(ev_trial, {error})")
        since = code.let(f"{of_trial('target')} - ev_last")
        ahead = {name: f"({name} + {_NUDGE}*ev_k_{name})" for name in self.stepper.names}
        if eq.TIME in dict(self.form.parameters):
            ahead[own(eq.TIME)] = f"({own(eq.TIME)} + {_NUDGE})"
        (guard,) = code.values([self.guard], {SINCE_SPIKE: since})
        (later,) = code.values([self.guard], ahead | {SINCE_SPIKE: f"({since} + {_NUDGE})"})
        code.set(ev_guard=guard, ev_rise=f"({later} - {guard})*{1 / _NUDGE}", ev_fires=0.0)
        turns = "(ev_rise0 > 0 and ev_rise < 0 and ev_guard0 + ev_rise0*ev_h > 0)"
        near = f"ev_guard0 <= 0 and (ev_guard > 0 or {turns} or {_BULGES} or {self.blows_up()})"
        code.set(ev_near=f"ev_if({near} and {error} <= 1, 1, 0)")
        if self.model.noises and self.form.reset:
            code.set(ev_near=f"ev_if(ev_near == 0 and {self.touches(code, guard, since)}, 2, ev_near)")
        return Phase("check", str(code))

    def touches(self, code: Code, guard: str, since: str) -> str:
        """Whether true white noise would have reached the threshold within the step (a Brownian bridge)."""
        rates = [e.expression for e in self.model.states]
        variance = "1e-300"
        for noise in self.model.noises:
            moved = zip(self.stepper.names, code.values(rates, {noise: f"({noise} + 1)"}), strict=True)
            pushed = {name: f"({name} + 1e-6*({rate} - ev_k_{name}))" for name, rate in moved}
            (push,) = code.values([f"1e6*({self.guard} - {guard})"], pushed | {SINCE_SPIKE: since})
            variance += f" + {push}*{push}*ev_h"
        chance = f"ev_exp(-2*ev_guard0*{guard}/({variance}))"
        draw = f"ev_uniform(ev_stream, {of_trial('ticks')})"
        return f"ev_h > 0 and ev_free > 0 and ev_guard0 < 0 and {guard} < 0 and {draw} < {chance}"

    def blows_up(self) -> str:
        """The threshold is far off and yet an instant away, as on an exponential upstroke."""
        far = f"-ev_guard > 1e-3*{PEAK}{self.voltage}" if self.form.reset else "False"
        return f"({far} and -ev_guard < 10*{of_trial('slack')}*ev_rise)"

    def near(self) -> Phase:
        code = Code(self.model)
        bump = "0.0"
        slack = code.let(of_trial("slack"))
        now = code.let(of_trial("now"))
        if weights := self.stepper.scheme.bump:
            bent = {name: f"({name} + {self.stepper.combined(weights, name)})" for name in self.stepper.names}
            (bump,) = code.values(
                [f"{self.guard} - ev_guard"], bent | {SINCE_SPIKE: f"({now} + ev_h - ev_last)"}
            )
        root = code.let(f"ev_h*ev_root(ev_guard0, ev_guard, ev_h*ev_rise0, ev_h*ev_rise, {bump})")
        crossed = code.let("ev_guard > 0")
        close = code.let(f"ev_lands == 0 or ev_h - {root} <= {slack}")
        # A fixed step can overshoot so far that the interpolation means nothing.
        least = "ev_if(ev_rise0 > 0, ev_min(ev_h/2, -ev_guard0/(4*ev_max(ev_rise0, 1e-300))), 0)"
        # Where the guard turns within the step, the tangents at its ends bound the peak.
        apex = code.let(
            "clip((ev_guard - ev_guard0 - ev_rise*ev_h)/ev_max(ev_rise0 - ev_rise, 1e-300), 0, ev_h)"
        )
        grazes = f"ev_rise0 > 0 and ev_rise < 0 and ev_guard0 + ev_rise0*{apex} > 0 and ev_h > 100*{slack}"
        landing = f"ev_if({close}, {NEVER}, ev_max({root} + {slack}/2, {least}))"
        peak = f"ev_if({grazes}, clip({apex}, 0.1*ev_h, 0.9*ev_h), {NEVER})"
        if self.stepper.scheme.error:
            peak = f"ev_if({_BULGES} and ev_h > 100*{slack}, ev_h/2, {peak})"
        code.let(f"ev_least_trial_cut(ev_trial, ev_if({crossed}, {landing}, {peak}))")
        code.set(ev_fires=f"ev_if({crossed} or {self.blows_up()} or ev_near > 1, 1, 0)")
        if "queue" in self.shared:
            code.let("ev_most_trial_spikes(ev_trial, ev_fires*ev_free*ev_lands)")
        code.set(event_time=f"{now} + ev_if({crossed}, {root}, ev_h) + {_AFTER_ITS_CAUSE}")
        return Phase("near", str(code), "ev_near > 0")

    def commit(self) -> Phase:
        code, taken = self.stepper.commit()
        for name in ("ev_guard", "ev_rise", INPUT):
            code.set(**{f"{name}0": f"ev_if({taken}, {name}, {name}0)"})
        code.set(ev_fires=f"ev_if({taken}, ev_fires*(2*ev_free - 1), 0)")  # -1 ends a refractory period
        self.publish(code)
        return Phase("commit", str(code))

    def spike(self) -> Phase:
        code = Code(self.model)
        code.set(ev_last=of_trial("now"))
        code.let("ev_most_trial_fresh(ev_trial, ev_lands)")
        if "queue" in self.shared:
            count = code.let("ev_get_memory(ev_queue)")
            code.let(f"ev_put_memory(ev_queue + 1 + ev_wrap({count}, {of_trial('queue_length')}), ev_last)")
            code.let(f"ev_put_memory(ev_queue, {count} + 1)")
        if self.trigger.refractory is not None:
            code.set(ev_free=0.0, ev_guard0=-1.0)
        return Phase("spike", str(code), "ev_fires > 0", ("ev_cell", "event_time"))

    def run_reset(self) -> list[Phase]:
        if not self.form.reset:
            return []
        code = Code(self.model)
        now = {SINCE_SPIKE: "0.0"}
        (before,) = code.values([self.margin], now)
        changed = code.after(self.reset, now)
        for name in (name for name in self.stepper.names if name in changed):
            code.set(**{name: changed[name], START + name: name})
        if self.trigger.refractory is None:
            # A reset that lowers the margin, but not enough, is repeated, as it is in Brian2.
            (after,) = code.values([self.margin], now)
            code.set(ev_guard0=f"ev_if({after} > 0 and {after} < {before}*(1 - 1e-3) - 1e-9, -1, {after})")
        return [Phase("reset", str(code), "ev_fires > 0")]

    def wake(self) -> Phase:
        code = Code(self.model)
        (margin,) = code.values([self.margin], {SINCE_SPIKE: code.let(f"{of_trial('now')} - ev_last")})
        lasted = f"{of_trial('now')} - ev_last > 100*{of_trial('slack')}" if self.trigger.repeats else "False"
        code.set(ev_free=1.0, ev_guard0=f"ev_if({lasted}, -1, {margin})")
        code.let("ev_most_trial_fresh(ev_trial, 1.0)")
        return Phase("wake", str(code), "ev_fires < 0")

    def absorb(self) -> Phase:
        """Take over what synapses have done to the neuron's variables."""
        code = Code()
        held = {own(e.name) for e in self.form.equations if e.held_when_refractory}
        for name, slot in self.slots.items():
            value = f"ev_get_cell_{slot}({self.cell})"
            if name in held:
                value = f"ev_if(ev_free > 0, {value}, {START}{name})"
            code.set(**{name: value, START + name: name})
        return Phase("absorb", str(code))

    def remember(self) -> Phase:
        """Keep the voltage and its rate at each point of the grid, for delayed synapses."""
        code = Code()
        place = code.let(f"ev_history + 2*ev_wrap({of_trial('ticks')} - 1, {of_trial('history_length')})")
        code.let(f"ev_put_memory({place}, {START}{self.voltage})")
        code.let(f"ev_put_memory({place} + 1, ev_k0_{self.voltage})")
        return Phase("remember", str(code), f"ev_remembers > 0 and {of_trial('tick')} > 0")


@lru_cache(maxsize=256)
def neuron_code(
    form: NeuronForm, trigger: Trigger, method: str, shared: frozenset[str], traced: tuple[str, ...] = ()
) -> GroupCode:
    """`shared` holds the slots and sums that inputs use, and "jumps", "queue" or "history" if needed."""
    writer = _NeuronWriter(form, trigger, method, shared, traced)
    rates = writer.rates()
    phases = [
        Phase(SAMPLE, "", f"{of_trial('sample')} > 0", ("ev_cell", START + writer.voltage, f"{INPUT}0")),
        *writer.stepper.samples(),
        *writer.stepper.shake(),
        *map(writer.stage, range(len(writer.stepper.scheme.rows))),
        *writer.share(),
        *rates.phases,
        *(writer.check(), writer.near(), writer.commit(), writer.spike()),
        *([writer.wake()] if trigger.refractory is not None else []),
        *writer.tell(),
        *([writer.absorb()] if "jumps" in shared else []),
        *writer.run_reset(),
        *([writer.remember()] if "history" in shared else []),
    ]
    # The driver expects the first two in these rows.
    places: tuple[str, ...] = ("ev_trial", "ev_cell", "ev_level", "ev_lands", "ev_stream")
    if "queue" in shared:
        places += ("ev_queue",)
    if "history" in shared:
        places += ("ev_history", "ev_remembers")
    return GroupCode(
        NEURONS,
        (*places, *writer.stepper.constants, *(own(name) for name, _ in form.parameters)),
        (*writer.stepper.state, "ev_guard0", "ev_rise0", f"{INPUT}0", "ev_last", "ev_free"),
        (
            *writer.stepper.scratch,
            *rates.variables,
            INPUT,
            "ev_guard",
            "ev_rise",
            "ev_near",
            "ev_fires",
            "event_time",
            *(f"ev_{x}" for x in writer.sums),
        ),
        tuple(phases),
    )
