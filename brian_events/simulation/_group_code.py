"""Write the Brian2 code of one NeuronGroup: a node's equations and the timing machinery around them.

No number of a model appears in this text; each is a variable with one value for every neuron.
docs/architecture.md explains the numerical scheme.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

from brian2 import volt

from .._units import declaration
from ..models import _equations as eq
from ._dynamics import Shape, node_equations, prefixed_names


@dataclass(frozen=True)
class GroupCode:
    equations: str
    variables: tuple[str, ...]  # all that a run reads and writes for each neuron
    prepare: str  # runs before each step
    watch: str  # runs now and then
    threshold: str
    on_spike: str
    arrivals: tuple[tuple[str, str, str], ...]  # (event, condition, statements), handled before each step
    links: tuple[tuple[str, int, str], ...]  # (name here, source group, name there)


@dataclass
class _Draft:
    states: list[eq.Equation]
    definitions: list[eq.Equation]  # each after those that it uses
    lines: list[str] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)
    prepare: list[str] = field(default_factory=list)
    arrivals: list[tuple[str, str, str]] = field(default_factory=list)
    links: list[tuple[str, int, str]] = field(default_factory=list)

    def declare(self, unit: str, *names: str) -> None:
        self.lines += [f"{name} : {unit}" for name in names]
        self.variables += names

    def jump(self, statements: str, due: str, now: str, between: str = "") -> str:
        """Statements that act at `due`, part of a step ago: step back, jump, and step forward again."""
        code = "\n".join(
            [
                f"ev_late = {now} - {due}",
                *(f"ev_back_{e.name} = {e.name} - ev_late*({e.expression})" for e in self.states),
                between,
                statements,
                *(f"ev_rate_{e.name} = {e.expression}" for e in self.states),
                *(f"{e.name} = ev_back_{e.name}" for e in self.states),
                statements,
                *(f"{e.name} += ev_late*ev_rate_{e.name}" for e in self.states),
            ]
        )
        # Brian2 does not refresh a nested subexpression after a write, so all of them are spelled out.
        for e in reversed(self.definitions):
            code = eq.renamed(code, {e.name: f"({e.expression})"})
        return code


def _statements(code: str, names: dict[str, str]) -> str:
    return "\n".join(eq.renamed(" ".join(parts), names) for parts in eq.statements(code, "statements"))


def _add_clock(draft: _Draft, embedded: bool) -> None:
    if embedded:
        draft.lines += ["ev_now = t : second", "ev_step = dt : second"]
        return
    # Each neuron keeps its own time and step, so neither dt nor a run's start is compiled in.
    draft.declare("second", "ev_now", "ev_step")
    draft.declare("1", "ev_steps")
    draft.prepare += ["ev_now = ev_steps*ev_step", "ev_steps += 1"]


def _add_watch(draft: _Draft) -> str:
    """Statements that note when any state variable last moved by 1e-5 of its largest value."""
    draft.declare("second", "ev_still_since")
    measure, moves = [], []
    for e in draft.states:
        value, peak, anchor = _plain(e), f"ev_peak_of_{e.name}", f"ev_anchor_of_{e.name}"
        draft.declare("1", peak, anchor)
        measure.append(f"{peak} = clip(abs({value}), {peak}, 1e300)")
        moves.append(
            (f"abs({value} - {anchor})/(1e-5*{peak} + 1e-18)", f"{anchor} += ev_moved*({value} - {anchor})")
        )
    return "\n".join(
        [
            *measure,
            f"ev_moved = clip(floor({' + '.join(size for size, _ in moves)}), 0, 1)",
            *(update for _, update in moves),
            "ev_still_since += ev_moved*(ev_now - ev_still_since)",
        ]
    )


def _plain(state: eq.Equation) -> str:
    return f"{state.name}/({declaration(state.dim)})"


def _add_train(draft: _Draft, shape: Shape, prefix: str) -> None:
    p = f"ev_{prefix}"
    for name, dim in shape.parameters:
        draft.declare(declaration(dim), f"{prefix}_{name}")
    draft.declare("second", f"{p}_start", f"{p}_period")
    draft.declare("1", f"{p}_count", f"{p}_gain")

    def latest(time: str) -> str:
        return f"clip(floor(({time} - {p}_start)/{p}_period), 0, {p}_count - 1)"

    if shape.jump is not None:
        draft.declare("second", f"{p}_due", f"{p}_done")
        draft.prepare.append(f"{p}_due = {p}_start + {p}_period*{latest('ev_now + 1e-5*ev_step')}")
        condition = f"{p}_due < ev_now + 1e-5*ev_step and {p}_due > {p}_done + 1e-5*ev_step"
        jump = draft.jump(_statements(shape.jump, prefixed_names(shape, prefix)), f"{p}_due", "ev_now")
        draft.arrivals.append((f"{prefix}_pulse", condition, f"{jump}\n{p}_done = {p}_due"))
        return
    draft.declare("second", f"{p}_width")
    draft.declare("volt", f"{p}_high", f"{p}_low")
    draft.declare("1", f"{p}_cover")

    def elapsed(offset: str) -> str:
        return f"clip({p}_age{offset}, 0*ms, {p}_width)"

    draft.prepare += [
        f"{p}_index = {latest('ev_now + ev_step')}",
        f"{p}_age = ev_now - {p}_start - {p}_index*{p}_period",
        f"{p}_tail = clip({p}_index, 0, 1)*({p}_width - {elapsed(f' + {p}_period')})",
        f"{p}_cover = ({elapsed(' + ev_step')} - {elapsed('')} + {p}_tail)/ev_step",
    ]


def _add_coupling(draft: _Draft, synapse: Shape, groups: int, pace: str) -> None:
    name, unit = ("v", "volt") if synapse.jump is None else ("ev_last", "second")
    draft.declare("1", "ev_linked")
    for k in range(groups):
        draft.declare("integer", f"ev_from_{k}")
        draft.declare("1", f"ev_weight_{k}")
        draft.lines.append(f"ev_source_{k} : {unit} (linked)")
        draft.links.append((f"ev_source_{k}", k, name))
    source = " + ".join(f"ev_weight_{k}*ev_source_{k}" for k in range(groups))
    if synapse.jump is not None:
        draft.declare("second", "ev_pre_due", "ev_pre_done")
        draft.prepare.append(f"ev_pre_due = {source}")
        jump = draft.jump(_statements(synapse.jump, prefixed_names(synapse, "syn")), "ev_pre_due", "ev_now")
        condition = "ev_linked > 0 and ev_pre_due > ev_pre_done"
        draft.arrivals.append(("pre_spike", condition, f"{jump}\nev_pre_done = ev_pre_due"))
        return
    # Holding v_pre over a step would delay each hop by dt/2, so its last four values are extrapolated.
    draft.declare("volt", "ev_pre_d0", "ev_pre_d1", "ev_pre_d2", "ev_pre_d3")
    draft.variables.append("ev_x")
    draft.lines += [
        f"dev_x/dt = {pace}1/ev_step : 1",
        "ev_input_v = ev_pre_d0 + ev_x*(ev_pre_d1 + (ev_x + 1)*(ev_pre_d2/2 + (ev_x + 2)*ev_pre_d3/6))"
        " : volt",
    ]
    draft.prepare += [
        "ev_x = 0",
        f"ev_change = {source} + (1 - ev_linked)*ev_syn_low - ev_pre_d0",
        "ev_pre_d3 = ev_change - ev_pre_d1 - ev_pre_d2",
        "ev_pre_d2 = ev_change - ev_pre_d1",
        "ev_pre_d1 = ev_change",
        "ev_pre_d0 += ev_change",
    ]


def _add_detector(draft: _Draft, neuron: Shape) -> tuple[str, str]:
    """The spike's condition and statements. `event_time` is the root of a cubic through four margins."""
    dims = eq.declared_dimensions(neuron.equations, neuron.parameters)
    dims = dims | {"ev_level": volt.dim, "I_syn": neuron.current}
    unit = declaration(eq.dimension_of(str(neuron.margin), dims, "threshold"))
    draft.declare("1", "ev_m1", "ev_m2", "ev_m3")
    draft.declare("volt", "ev_level")
    draft.declare("second", "ev_last")
    draft.prepare += ["ev_m3 = ev_m2", "ev_m2 = ev_m1", "ev_m1 = ev_m0"]
    draft.lines += [
        f"ev_m0 = ({neuron.margin})/({unit}) : 1",
        "ev_rise = clip(ev_m0 - ev_m1, 1e-30, 1e300) : 1",
        "ev_bend = (ev_m0 - 2*ev_m1 + ev_m2)/2 : 1",
        "ev_twist = (ev_m0 - 3*ev_m1 + 3*ev_m2 - ev_m3)/6 : 1",
        "ev_root0 = clip(-ev_m1/ev_rise, 0, 1) : 1",
        *(
            f"ev_root{k + 1} = clip((ev_root{k}*(1 - ev_root{k})*(ev_bend + (ev_root{k} + 1)*ev_twist)"
            " - ev_m1)/ev_rise, 0, 1) : 1"
            for k in range(2)
        ),
        "event_time = ev_now + ev_step*ev_root2 : second",
    ]
    # One number that changes when any state variable does, even a slow one that has no effect yet.
    logs = [f"log(abs({_plain(e)}) + 1e-18)" for e in draft.states if e.name != "v"]
    draft.lines.append(
        f"ev_signature = {' + '.join(f'{1 + k / 7}*{x}' for k, x in enumerate(logs)) or 0} : 1"
    )
    condition = "ev_m0 > 0" if neuron.jump is not None else "ev_m0 > 0 and ev_m1 <= 0"
    on_spike, hold = "ev_last = event_time", ""
    if neuron.refractory:
        draft.declare("second", "ev_refractory")
        draft.declare("1", "ev_free")
        draft.prepare.append("ev_free = clip((ev_now + ev_step - ev_last - ev_refractory)/ev_step, 0, 1)")
        condition += " and ev_free > 0"
        hold = "ev_free = clip(1 - ev_refractory/(ev_late + 1e-9*ev_step), 0, 1)"
    if neuron.jump is not None:
        on_spike += "\n" + draft.jump(_statements(neuron.jump, {}), "ev_last", "ev_now + ev_step", hold)
    return condition, on_spike


@lru_cache(maxsize=256)
def group_code(neuron: Shape, synapse: Shape, probe: Shape | None, sources: int, embedded: bool) -> GroupCode:
    """`sources` is the number of groups that can drive this one; `embedded` follows the caller's clock."""
    equations = node_equations(neuron, synapse, probe, coupled=sources > 0)
    draft = _Draft(
        [
            replace(e, expression=f"ev_free*({e.expression})")
            if e.held_when_refractory and neuron.refractory
            else e
            for e in equations
            if e.differential
        ],
        eq.definitions_in_order(equations),
    )
    pace = "" if embedded else "ev_step/dt*"
    draft.lines += [f"d{e.name}/dt = {pace}({e.expression}) : {e.unit}" for e in draft.states]
    draft.lines += [f"{e.name} = {e.expression} : {e.unit}" for e in equations if not e.differential]
    draft.variables += [e.name for e in draft.states]
    for name, dim in neuron.parameters:
        draft.declare(declaration(dim), name)
    _add_clock(draft, embedded)
    _add_train(draft, synapse, "syn")
    if probe is not None:
        _add_train(draft, probe, "probe")
    if sources:
        _add_coupling(draft, synapse, sources, pace)
    threshold, on_spike = _add_detector(draft, neuron)
    watch = "" if embedded else _add_watch(draft)
    return GroupCode(
        equations="\n".join(draft.lines),
        variables=tuple(draft.variables),
        prepare="\n".join(draft.prepare),
        watch=watch,
        threshold=threshold,
        on_spike=on_spike,
        arrivals=tuple(draft.arrivals),
        links=tuple(draft.links),
    )
