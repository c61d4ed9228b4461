"""The Brian2 code of a group of inputs of one kind.

Each input walks through a table of times in the trial's memory, which may repeat with a period.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

from ...models.synapse_form import CURRENT, POST, PRE, RELEASE, SOURCE, Pathway, SynapseForm
from .derived import Split, with_derived
from .program import INPUTS, NEVER, SUMMED, GroupCode, Phase
from .stepping import FAILED, IS_DUE, START, Stepper, of_trial
from .writer import Code, Model, own

_CONSTANTS = tuple(
    f"ev_{x}" for x in ("trial", "onto", "weight", "table", "length", "total", "period", "jitter", "stream")
)
_STAGE_TIME = "(ev_now + ev_get_stage(0)*ev_h)"
_NUDGE = 1e-6
_STRIDE = 3e-4  # seconds; a longer step could miss a spike of a waveform


@dataclass(frozen=True)
class InputKind:
    form: SynapseForm
    linked: bool = False  # to a source neuron
    delayed: bool = False  # graded, and reading its source's past
    shaped: bool = False  # graded, and playing a waveform

    @cached_property
    def listening(self) -> list[str]:
        """The suffixes of the pathways that hear a neuron."""
        return [suffix for suffix, x in by_suffix(self.form).items() if self.linked or not x.hears_source]

    @cached_property
    def needs(self) -> set[str]:
        """What it asks of the neurons' code."""
        form = self.form
        wanted = {
            "jumps": any(name.startswith((POST, SOURCE)) for name, _ in form.statements),
            "queue": bool(self.listening),
            "history": self.delayed,
        }
        return {
            *(*form.slots, *form.source_slots),
            *(name for name in wanted if wanted[name]),
            *(SUMMED + x.parameter for x in form.sums if x.parameter),
        }


def by_suffix(form: SynapseForm) -> dict[str, Pathway]:
    """Each pathway's variables end in its suffix. A graded synapse's pulses take the empty one."""
    return {f"_{k}" if k or form.is_graded else "": x for k, x in enumerate(form.pathways)}


def driven_suffixes(form: SynapseForm) -> list[str]:
    """Of all that walks through the stimulus's table."""
    return [""] if form.is_graded else [suffix for suffix, x in by_suffix(form).items() if x.hears_source]


def _place_of(name: str) -> tuple[str, str]:
    """The slot of a neuron's variable, and the constant that holds the neuron's address."""
    return (
        (name.removeprefix(POST), "ev_onto")
        if name.startswith(POST)
        else (name.removeprefix(SOURCE), "ev_from")
    )


def _weighted(name: str, change: str) -> str:
    """A connection's weight scales what it does to its target, and not to its source."""
    return f"ev_weight*{change}" if name.startswith(POST) else change


def _hermite(code: Code, ends: list[str], x: str, spacing: str) -> str:
    """The cubic between two (value, rate) pairs in memory."""
    v0, d0, v1, d1 = (code.let(f"ev_get_memory({end} + {k})") for end in ends for k in range(2))
    bend = f"(1 - {x})*({spacing}*{d0} - {v1} + {v0}) - {x}*({spacing}*{d1} - {v1} + {v0})"
    return code.let(f"{v0} + {x}*({v1} - {v0} + (1 - {x})*({bend}))")


class _SynapseWriter:
    def __init__(self, kind: InputKind, method: str, traced: tuple[str, ...]) -> None:
        self.form = form = kind.form
        self.kind = kind
        release = next((e.expression for e in form.equations if e.name == RELEASE), "")
        between = PRE if kind.linked else "ev_played" if kind.shaped else "ev_low"
        held = f"ev_if(ev_on > 0, 1, {release})" if kind.linked else "ev_on"
        pulse = "ev_played" if kind.shaped else "ev_high"
        equations = form.driven_by(f"ev_if(ev_on > 0, {pulse}, {between})", None if kind.shaped else held)
        self.model = Model(
            equations if form.is_graded else form.equations, [*dict(form.parameters), *dict(form.statements)]
        )
        self.stepper = Stepper(self.model, method, traced)

    def neuron_values(self, code: Code) -> dict[str, str]:
        names = [*(POST + x for x in self.form.slots), *(SOURCE + x for x in self.form.source_slots)]
        return {name: code.let("ev_get_cell_{}({})".format(*_place_of(name))) for name in names}

    def past_voltage(self, code: Code) -> str:
        grid = code.let(of_trial("grid"))
        length = code.let(of_trial("history_length"))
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

    def drive(self) -> Split:
        code = Code(self.model)
        given = self.neuron_values(code)
        if self.kind.linked and self.form.is_graded:
            given[PRE] = self.past_voltage(code) if self.kind.delayed else code.let("ev_get_cell_v(ev_from)")
        if self.kind.shaped:
            given["ev_played"] = self.played_voltage(code)
        current = "0.0" if self.form.current is None else f"ev_weight*{own(CURRENT)}"
        others = [f"ev_weight*{own(x.name)}" for x in self.form.sums]
        value, *sums = self.stepper.add_rates(code, given, {}, current, *others)
        for x, term in zip(self.form.sums, sums, strict=True):
            board = SUMMED + x.parameter if x.parameter else "input"
            code.let(f"ev_add_cell_{board}({'ev_from' if x.onto_source else 'ev_onto'}, {term})")
        if self.form.current is not None:
            code.let(f"ev_add_cell_input(ev_onto, {value})")
        if self.form.current is not None and self.stepper.exponential:
            (moved,) = code.values(
                [current], given | {f"{POST}v": f"({given.get(f'{POST}v', 0)} + {_NUDGE})"}
            )
            code.let(f"ev_add_cell_slope(ev_onto, ({moved} - {value})/{_NUDGE})")
        return with_derived("drive", code, self.form.parameters, is_smooth=not self.model.switches)

    def check(self) -> Phase:
        code, error = self.stepper.check()
        for suffix in self.kind.listening:  # a spike that was overwritten on its way must not go unnoticed
            unheard = f"ev_get_memory(ev_queue{suffix}) - ev_heard{suffix}"
            error = f"ev_if({unheard} > {of_trial('queue_length')}, {FAILED}, {error})"
        code.let(f"ev_most_trial_error(ev_trial, {error})")
        due = f"ev_min(ev_due, {of_trial('target')} + ev_if(ev_on > 0, {_STRIDE}, {NEVER}))"
        code.let(f"ev_least_trial_edge(ev_trial, {due if self.kind.shaped else 'ev_due'})")
        return Phase("check", str(code))

    def next_arrival(self, suffix: str) -> str:
        """Of a spike that this pathway has not heard yet."""
        queue = f"ev_queue{suffix}"
        heard = f"ev_heard{suffix}"
        spike = f"ev_get_memory({queue} + 1 + ev_wrap({heard}, {of_trial('queue_length')}))"
        return f"ev_if(ev_get_memory({queue}) > {heard}, {spike} + ev_delay{suffix}, {NEVER})"

    def add_due(self, code: Code) -> None:
        times = [f"ev_onset{suffix}" for suffix in driven_suffixes(self.form)]
        times += ["ev_end"] if self.form.is_graded else []
        code.set(
            ev_due=reduce("ev_min({}, {})".format, [*times, *map(self.next_arrival, self.kind.listening)])
        )

    def listen(self) -> Phase:
        self.add_due(code := Code())
        return Phase("listen", str(code))

    def switch_pulse(self, code: Code, begins: str, due_by: str) -> None:
        ends = code.let(f"ev_end <= {due_by}")
        code.set(ev_began=f"ev_if({begins}, ev_onset, ev_began)")
        code.set(ev_on=f"ev_if({begins}, 1, ev_if({ends}, 0, ev_on))")
        code.set(ev_end=f"ev_if({begins}, ev_onset + ev_width, ev_if({ends}, {NEVER}, ev_end))")

    def run_pathway(self, code: Code, suffix: str, pathway: Pathway, begins: str | None, due_by: str) -> None:
        """For a stimulus's event if one `begins`, or else for a spike that has arrived."""
        before = self.neuron_values(code)
        acts = begins
        if self.form.is_graded and self.kind.linked:
            before[PRE] = self.past_voltage(code) if self.kind.delayed else code.let("ev_get_cell_v(ev_from)")
        if suffix in self.kind.listening:
            arrival = code.let(self.next_arrival(suffix))
            arrives = code.let(f"{arrival} <= {due_by}" + (f" and not {begins}" if begins else ""))
            acts = code.let(f"{begins} or ({arrives} and {arrival} > ev_deaf{suffix})") if begins else arrives
            code.set(**{f"ev_heard{suffix}": f"ev_heard{suffix} + ev_if({arrives}, 1, 0)"})
        changed = code.after(((own(name), self.model.text(x)) for name, x in pathway.statements), before)
        for name in (name for name in self.stepper.names if name in changed):
            code.set(**{name: f"ev_if({acts}, {changed[name]}, {name})", START + name: name})
        for name in (name for name in before if changed[name] != before[name]):
            slot, address = _place_of(name)
            size = _weighted(name, f"({changed[name]} - {before[name]})")
            code.let(f"ev_add_cell_{slot}({address}, ev_if({acts}, {size}, 0))")

    def move_on_in_table(self, code: Code, suffix: str, begins: str) -> None:
        count = f"ev_count{suffix}"
        code.set(**{count: f"{count} + ev_if({begins}, 1, 0)"})
        turn = code.let(f"floor(({count} + 0.5)/ev_length)")
        time = f"ev_start{suffix} + {turn}*ev_period + ev_get_memory(ev_table + {count} - {turn}*ev_length)"
        jittered = f"{time} + ev_jitter*ev_normal(ev_stream, {count})"
        code.set(**{f"ev_onset{suffix}": f"ev_if({count} < ev_total, {jittered}, {NEVER})"})

    def edge(self) -> Phase:
        code = Code(self.model)
        due_by = code.let(of_trial("due_by"))
        begins = {suffix: code.let(f"ev_onset{suffix} <= {due_by}") for suffix in driven_suffixes(self.form)}
        if self.form.is_graded:
            self.switch_pulse(code, begins[""], due_by)
        for suffix, pathway in by_suffix(self.form).items():
            self.run_pathway(code, suffix, pathway, begins.get(suffix), due_by)
        for suffix, condition in begins.items():
            self.move_on_in_table(code, suffix, condition)
        code.let("ev_most_trial_fresh(ev_trial, 1.0)")
        self.add_due(code)
        return Phase("edge", str(code), IS_DUE)


def _variables(kind: InputKind) -> tuple[list[str], list[str]]:
    """The constants and the state that this kind needs beyond those of all."""
    form = kind.form
    constants = []
    state = []
    for suffix in driven_suffixes(form):
        constants += [f"ev_start{suffix}"] if form.is_graded else [f"ev_start{suffix}", f"ev_deaf{suffix}"]
        state += [f"ev_count{suffix}", f"ev_onset{suffix}"]
    for suffix in kind.listening:
        constants += [f"ev_queue{suffix}", f"ev_delay{suffix}"]
        state.append(f"ev_heard{suffix}")
    if form.is_graded:
        constants += ["ev_width", "ev_high", "ev_low"]
        state += ["ev_on", "ev_began", "ev_end"]
    if kind.shaped:
        constants += ["ev_shape", "ev_spacing"]
    if kind.delayed:
        constants += ["ev_delay", "ev_history"]
    elif kind.linked:
        constants.append("ev_from")
    return constants, state


@lru_cache(maxsize=256)
def input_code(kind: InputKind, method: str, traced: tuple[str, ...] = ()) -> GroupCode:
    writer = _SynapseWriter(kind, method, traced)
    constants, state = _variables(kind)
    stepper = writer.stepper
    drive = writer.drive()
    phases = [
        *stepper.samples(),
        *map(writer.stage, range(len(stepper.scheme.rows))),
        *(*stepper.shake(), *drive.phases, writer.check()),
        *([writer.listen()] if kind.listening else []),
        *(Phase("commit", str(stepper.commit()[0])), writer.edge()),
    ]
    return GroupCode(
        INPUTS,
        (*_CONSTANTS, *constants, *stepper.constants, *(own(name) for name, _ in kind.form.parameters)),
        ("ev_due", *state, *stepper.state),
        (*stepper.scratch, *drive.variables, "ev_now"),
        tuple(phase for phase in phases if phase.code or phase.recorded),
    )
