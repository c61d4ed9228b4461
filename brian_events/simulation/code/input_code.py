"""The Brian2 code of a group of inputs of one kind: synapses, or currents.

Each input walks through a table of times in the trial's memory, which may repeat with a period.
"""

from dataclasses import dataclass
from functools import lru_cache

from ...models.synapse_form import CURRENT, POST, PRE, RELEASE, SynapseForm
from .program import INPUTS, NEVER, GroupCode, Phase
from .schemes import EXPONENTIAL, SCHEMES
from .stepping import FAILED, START, Stepper, of_trial
from .writer import Code, Model, own

_CONSTANTS = (
    "ev_trial",
    "ev_onto",
    "ev_weight",
    "ev_table",
    "ev_length",
    "ev_total",
    "ev_start",
    "ev_period",
)
_STATE = ("ev_count", "ev_onset", "ev_due")
_NUDGE = 1e-6
_IS_DUE = f"ev_due <= {of_trial('due_by')}"


@dataclass(frozen=True)
class InputKind:
    form: SynapseForm | None  # None for a current
    linked: bool = False  # to a source neuron
    delayed: bool = False  # graded, and reading its source's past

    @property
    def needs(self) -> set[str]:
        """What it asks of the neurons' code."""
        if self.form is None:
            return set()
        jumps = any(name.startswith(POST) for name, _ in self.form.on_pre or ())
        wanted = {
            "jumps": jumps,
            "queue": self.linked and self.form.on_pre is not None,
            "history": self.delayed,
        }
        return {*self.form.slots, *(name for name in wanted if wanted[name])}


def _move_on(code: Code, begins: str) -> None:
    code.set(ev_count=f"ev_count + ev_if({begins}, 1, 0)")
    turn = code.let("floor((ev_count + 0.5)/ev_length)")
    time = f"ev_start + {turn}*ev_period + ev_get_memory(ev_table + ev_count - {turn}*ev_length)"
    code.set(ev_onset=f"ev_if(ev_count < ev_total, {time}, {NEVER})")
    code.let("ev_most_trial_fresh(ev_trial, 1.0)")


def _total(method: str) -> Phase:
    code = Code()
    code.let("ev_add_cell_input(ev_onto, ev_current)")
    if method == EXPONENTIAL:
        code.let("ev_add_cell_slope(ev_onto, ev_slope)")
    return Phase("total", str(code), one_by_one=True)


def _stage_time(method: str, index: int) -> str:
    return f"{of_trial('now')} + {float(sum(SCHEMES[method].rows[index]))!r}*{of_trial('step')}"


def _current_code(method: str) -> GroupCode:
    """The table holds the times, then the value from each on, then its slope."""
    phases, edge = [], Code()
    for index in range(len(SCHEMES[method].rows)):
        code = Code()
        code.set(ev_current=f"ev_level + ev_ramp*({_stage_time(method, index)} - ev_since)", ev_slope=0.0)
        phases.append(Phase(f"stage{index}", str(code)))
    edge.set(ev_since="ev_onset", ev_level="ev_get_memory(ev_table + ev_length + ev_count)")
    edge.set(ev_ramp="ev_get_memory(ev_table + 2*ev_length + ev_count)")
    _move_on(edge, "True")
    edge.set(ev_due="ev_onset")
    report = Phase("report", "ev_t0 = ev_least_trial_edge(ev_trial, ev_due)", one_by_one=True)
    phases += [_total(method), report, Phase("edge", str(edge), _IS_DUE)]
    state = (*_STATE, "ev_level", "ev_ramp", "ev_since")
    return GroupCode(INPUTS, _CONSTANTS, state, ("ev_current", "ev_slope"), tuple(phases))


class _SynapseWriter:
    def __init__(self, form: SynapseForm, kind: InputKind, method: str) -> None:
        self.form, self.kind, self.method = form, kind, method
        release = next((e.expression for e in form.equations if e.name == RELEASE), "")
        between = PRE if kind.linked else "ev_low"
        equations = form.driven_by(
            f"ev_if(ev_on > 0, ev_high, {between})",
            f"ev_if(ev_on > 0, 1, {release})" if kind.linked else "ev_on",
        )
        self.model = Model(equations, [*dict(form.parameters), *dict(form.on_pre or ())])
        self.stepper = Stepper(self.model, method)
        self.listens = kind.linked and form.on_pre is not None

    def neuron_values(self, code: Code) -> dict[str, str]:
        return {POST + slot: code.let(f"ev_get_cell_{slot}(ev_onto)") for slot in self.form.slots}

    def past_voltage(self, code: Code) -> str:
        """Hermite's cubic between two points of the source's history."""
        grid, length = code.let(of_trial("grid")), code.let(of_trial("history_length"))
        place = code.let(f"ev_max(ev_time - ev_delay, 0)/{grid}")
        before = code.let(f"ev_max(ev_min(floor({place}), {of_trial('ticks')} - 2), 0)")
        x = code.let(f"{place} - {before}")
        ends = [code.let(f"ev_history + 2*ev_wrap({before} + {k}, {length})") for k in range(2)]
        v0, d0, v1, d1 = (code.let(f"ev_get_memory({end} + {k})") for end in ends for k in range(2))
        bend = f"(1 - {x})*({grid}*{d0} - {v1} + {v0}) - {x}*({grid}*{d1} - {v1} + {v0})"
        return code.let(f"{v0} + {x}*({v1} - {v0} + (1 - {x})*({bend}))")

    def stage(self, index: int) -> Phase:
        code = self.stepper.stage(index)
        if self.kind.delayed:
            code.set(ev_time=_stage_time(self.method, index))
        return Phase(f"stage{index}", str(code))

    def drive(self) -> Phase:
        code = Code(self.model)
        given = self.neuron_values(code)
        if self.kind.linked and self.form.on_pre is None:
            given[PRE] = self.past_voltage(code) if self.kind.delayed else code.let("ev_get_cell_v(ev_from)")
        current = "0.0" if self.form.current is None else f"ev_weight*{own(CURRENT)}"
        code.set(ev_current=self.stepper.add_rates(code, given, {}, current)[0])
        if self.stepper.exponential:
            (moved,) = code.values(
                [current], given | {f"{POST}v": f"({given.get(f'{POST}v', 0)} + {_NUDGE})"}
            )
            code.set(ev_slope=f"({moved} - ev_current)/{_NUDGE}")
        return Phase("drive", str(code))

    def report(self) -> Phase:
        code, error = Code(), "ev_error"
        if self.listens:  # a spike that was overwritten on its way must not go unnoticed
            error = (
                f"ev_if(ev_get_memory(ev_queue) - ev_heard > {of_trial('queue_length')}, {FAILED}, {error})"
            )
        code.let(f"ev_most_trial_error(ev_trial, {error})")
        code.let("ev_least_trial_edge(ev_trial, ev_due)")
        return Phase("report", str(code), one_by_one=True)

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
            code.set(ev_on=f"ev_if({begins}, 1, 0)", ev_end=f"ev_if({begins}, ev_onset + ev_width, {NEVER})")
        else:
            before = self.neuron_values(code)
            changed = code.after(((own(name), self.model.text(x)) for name, x in self.form.on_pre), before)
            for name in (name for name in self.stepper.names if name in changed):
                code.set(**{START + name: changed[name]})
            for name in (name for name in before if changed[name] != before[name]):
                jump = f"ev_weight*({changed[name]} - {before[name]})"
                code.let(f"ev_add_cell_{name.removeprefix(POST)}(ev_onto, {jump})")
        if self.listens:
            code.set(ev_heard=f"ev_heard + ev_if({begins}, 0, 1)")
        _move_on(code, begins)
        self.add_due(code)
        return Phase("edge", str(code), _IS_DUE)


@lru_cache(maxsize=256)
def input_code(kind: InputKind, method: str) -> GroupCode:
    if kind.form is None:
        return _current_code(method)
    writer, graded = _SynapseWriter(kind.form, kind, method), kind.form.on_pre is None
    stepper = writer.stepper
    phases = [
        *map(writer.stage, range(len(stepper.scheme.rows))),
        *([] if kind.form.current is None else [_total(method)]),
        *(writer.drive(), Phase("check", str(stepper.check())), writer.report()),
        *([writer.listen()] if writer.listens else []),
        *(Phase("commit", str(stepper.commit()[0])), writer.edge()),
    ]
    constants = ["ev_width", "ev_high", "ev_low"] if graded else []
    if kind.linked:
        constants += ["ev_delay", "ev_history" if kind.delayed else "ev_from" if graded else "ev_queue"]
    return GroupCode(
        INPUTS,
        (*_CONSTANTS, *constants, *(own(name) for name, _ in kind.form.parameters)),
        (*_STATE, *(("ev_on", "ev_end") if graded else ("ev_heard",)), *stepper.state),
        (*stepper.scratch, "ev_current", "ev_slope", "ev_time"),
        tuple(phase for phase in phases if phase.code),
    )
