"""The Brian2 code of a group of inputs of one kind.

Each input walks through a table of times in the trial's memory, which may repeat with a period.
"""

from dataclasses import dataclass
from functools import lru_cache

from ...models.synapse_form import CURRENT, POST, PRE, RELEASE, SynapseForm
from .program import INPUTS, NEVER, GroupCode, Phase
from .stepping import FAILED, IS_DUE, START, Stepper, of_trial
from .writer import Code, Model, own

_CONSTANTS = tuple(
    f"ev_{x}"
    for x in ("trial", "onto", "weight", "table", "length", "total", "start", "period", "jitter", "stream")
)
_STATE = ("ev_count", "ev_onset", "ev_due")
_STAGE_TIME = "(ev_now + ev_get_stage(0)*ev_h)"
_NUDGE = 1e-6
_STRIDE = 3e-4  # seconds; a longer step could miss a spike of a waveform


@dataclass(frozen=True)
class InputKind:
    form: SynapseForm
    linked: bool = False  # to a source neuron
    delayed: bool = False  # graded, and reading its source's past
    shaped: bool = False  # graded, and playing a waveform

    @property
    def needs(self) -> set[str]:
        """What it asks of the neurons' code."""
        jumps = any(name.startswith(POST) for name, _ in self.form.on_pre or ())
        wanted = {
            "jumps": jumps,
            "queue": self.linked and self.form.on_pre is not None,
            "history": self.delayed,
        }
        return {*self.form.slots, *(name for name in wanted if wanted[name])}


def _hermite(code: Code, ends: list[str], x: str, spacing: str) -> str:
    """The cubic between two (value, rate) pairs in memory."""
    v0, d0, v1, d1 = (code.let(f"ev_get_memory({end} + {k})") for end in ends for k in range(2))
    bend = f"(1 - {x})*({spacing}*{d0} - {v1} + {v0}) - {x}*({spacing}*{d1} - {v1} + {v0})"
    return code.let(f"{v0} + {x}*({v1} - {v0} + (1 - {x})*({bend}))")


class _SynapseWriter:
    def __init__(self, kind: InputKind, method: str) -> None:
        self.form = form = kind.form
        self.kind = kind
        release = next((e.expression for e in form.equations if e.name == RELEASE), "")
        between = PRE if kind.linked else "ev_played" if kind.shaped else "ev_low"
        held = f"ev_if(ev_on > 0, 1, {release})" if kind.linked else "ev_on"
        pulse = "ev_played" if kind.shaped else "ev_high"
        equations = form.driven_by(f"ev_if(ev_on > 0, {pulse}, {between})", None if kind.shaped else held)
        self.model = Model(equations, [*dict(form.parameters), *dict(form.on_pre or ())])
        self.stepper = Stepper(self.model, method)
        self.listens = kind.linked and form.on_pre is not None

    def neuron_values(self, code: Code) -> dict[str, str]:
        return {POST + slot: code.let(f"ev_get_cell_{slot}(ev_onto)") for slot in self.form.slots}

    def past_voltage(self, code: Code) -> str:
        grid, length = code.let(of_trial("grid")), code.let(of_trial("history_length"))
        earliest = code.let(of_trial("earliest"))  # zero, unless the trial began with a past
        place = code.let(f"ev_max(({_STAGE_TIME} - ev_delay)/{grid}, {earliest})")
        before = code.let(f"ev_max(ev_min(floor({place}), {of_trial('ticks')} - 2), {earliest})")
        ends = [code.let(f"ev_history + 2*ev_wrap({before} + {k}, {length})") for k in range(2)]
        return _hermite(code, ends, code.let(f"{place} - {before}"), grid)

    def played_voltage(self, code: Code) -> str:
        place = code.let(f"clip({_STAGE_TIME} - ev_began, 0, ev_width)/ev_spacing")
        before = code.let(f"ev_max(floor({place} - 1e-6), 0)")
        ends = [code.let(f"ev_shape + 2*({before} + {k})") for k in range(2)]
        return _hermite(code, ends, code.let(f"{place} - {before}"), "ev_spacing")

    def stage(self, index: int) -> Phase:
        code = self.stepper.stage(index)
        if not index and (self.kind.shaped or self.kind.delayed):
            code.set(ev_now=of_trial("now"))
        return Phase(f"stage{index}", str(code))

    def drive(self) -> Phase:
        code = Code(self.model)
        given = self.neuron_values(code)
        if self.kind.linked and self.form.on_pre is None:
            given[PRE] = self.past_voltage(code) if self.kind.delayed else code.let("ev_get_cell_v(ev_from)")
        if self.kind.shaped:
            given["ev_played"] = self.played_voltage(code)
        current = "0.0" if self.form.current is None else f"ev_weight*{own(CURRENT)}"
        (value,) = self.stepper.add_rates(code, given, {}, current)
        if self.form.current is not None:
            code.let(f"ev_add_cell_input(ev_onto, {value})")
        if self.form.current is not None and self.stepper.exponential:
            (moved,) = code.values(
                [current], given | {f"{POST}v": f"({given.get(f'{POST}v', 0)} + {_NUDGE})"}
            )
            code.let(f"ev_add_cell_slope(ev_onto, ({moved} - {value})/{_NUDGE})")
        return Phase("drive", str(code))

    def check(self) -> Phase:
        code, error = self.stepper.check()
        if self.listens:  # a spike that was overwritten on its way must not go unnoticed
            error = (
                f"ev_if(ev_get_memory(ev_queue) - ev_heard > {of_trial('queue_length')}, {FAILED}, {error})"
            )
        code.let(f"ev_most_trial_error(ev_trial, {error})")
        due = f"ev_min(ev_due, {of_trial('target')} + ev_if(ev_on > 0, {_STRIDE}, {NEVER}))"
        code.let(f"ev_least_trial_edge(ev_trial, {due if self.kind.shaped else 'ev_due'})")
        return Phase("check", str(code))

    def add_due(self, code: Code) -> None:
        other = "ev_end" if self.form.on_pre is None else str(NEVER)
        if self.listens:
            spike = f"ev_get_memory(ev_queue + 1 + ev_wrap(ev_heard, {of_trial('queue_length')}))"
            other = f"ev_if(ev_get_memory(ev_queue) > ev_heard, {spike} + ev_delay, {NEVER})"
        code.set(ev_due=f"ev_min(ev_onset, {other})")

    def listen(self) -> Phase:
        self.add_due(code := Code())
        return Phase("listen", str(code))

    def edge(self) -> Phase:
        code = Code(self.model)
        begins = code.let(f"ev_onset <= {of_trial('due_by')}")
        if self.form.on_pre is None:
            code.set(ev_began=f"ev_if({begins}, ev_onset, ev_began)")
            code.set(ev_on=f"ev_if({begins}, 1, 0)", ev_end=f"ev_if({begins}, ev_onset + ev_width, {NEVER})")
        else:
            before, acts = self.neuron_values(code), code.let(f"{begins} or ev_due > ev_deaf")
            changed = code.after(((own(name), self.model.text(x)) for name, x in self.form.on_pre), before)
            for name in (name for name in self.stepper.names if name in changed):
                code.set(**{START + name: f"ev_if({acts}, {changed[name]}, {START}{name})"})
            for name in (name for name in before if changed[name] != before[name]):
                jump = f"ev_if({acts}, ev_weight*({changed[name]} - {before[name]}), 0)"
                code.let(f"ev_add_cell_{name.removeprefix(POST)}(ev_onto, {jump})")
        if self.listens:
            code.set(ev_heard=f"ev_heard + ev_if({begins}, 0, 1)")
        code.set(ev_count=f"ev_count + ev_if({begins}, 1, 0)")
        turn = code.let("floor((ev_count + 0.5)/ev_length)")
        time = f"ev_start + {turn}*ev_period + ev_get_memory(ev_table + ev_count - {turn}*ev_length)"
        code.set(
            ev_onset=f"ev_if(ev_count < ev_total, {time} + ev_jitter*ev_normal(ev_stream, ev_count), {NEVER})"
        )
        code.let("ev_most_trial_fresh(ev_trial, 1.0)")
        self.add_due(code)
        return Phase("edge", str(code), IS_DUE)


@lru_cache(maxsize=256)
def input_code(kind: InputKind, method: str) -> GroupCode:
    writer, graded = _SynapseWriter(kind, method), kind.form.on_pre is None
    stepper = writer.stepper
    phases = [
        *map(writer.stage, range(len(stepper.scheme.rows))),
        *(*stepper.shake(), writer.drive(), writer.check()),
        *([writer.listen()] if writer.listens else []),
        *(Phase("commit", str(stepper.commit()[0])), writer.edge()),
    ]
    constants = ["ev_width", "ev_high", "ev_low"] if graded else ["ev_deaf"]
    constants += ["ev_shape", "ev_spacing"] * kind.shaped
    if kind.linked:
        constants += ["ev_delay", "ev_history" if kind.delayed else "ev_from" if graded else "ev_queue"]
    return GroupCode(
        INPUTS,
        (*_CONSTANTS, *constants, *(own(name) for name, _ in kind.form.parameters)),
        (*_STATE, *(("ev_on", "ev_began", "ev_end") if graded else ("ev_heard",)), *stepper.state),
        (*stepper.scratch, "ev_now"),
        tuple(phase for phase in phases if phase.code),
    )
