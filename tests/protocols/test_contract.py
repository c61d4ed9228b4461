"""What every protocol promises. A new one is covered as soon as `VALUES` knows its arguments' names."""

import inspect
import re
import warnings
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from brian2 import Quantity, cm, ms, mV, uA

import protocols
from brian_events import (
    Circuit,
    Current,
    HodgkinHuxley,
    Modulation,
    Perturbation,
    Pulse,
    ResultWarning,
    Spike,
    Stimulus,
    Threshold,
    load,
)
from brian_events.experiment import Protocol, with_values
from brian_events.experiment.accuracy_warnings import warnings_on_result
from brian_events.experiment.protocol import carry_out
from brian_events.simulation.run.accuracy import simulate
from brian_events.simulation.settings import make_settings
from brian_events.simulation.trials import plan_of
from protocols import Sweep

from ..common import DATA, INH, MS_CM2, PROBE, assert_same, ring_of

pytestmark = pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")

RING = ring_of("II")
STRONGER = with_values(RING, {"g_max": 5.5 * MS_CM2})
KICK = [Stimulus(0, INH.synapse)]
ON_THE_RHYTHM = load(DATA / "v3" / "gait.zip").orbit  # of such a ring, with a slower decay
MODELS = ("circuit", "ring", "neuron", "node")

# For each argument, values that some protocol takes. An example has the first that it accepts, and each of
# the others that it accepts must then make a difference.
VALUES = {
    "circuit": [RING, STRONGER],
    "ring": [RING, STRONGER],
    "neuron": [RING, STRONGER],
    "node": [INH, STRONGER[0], 1],
    "stimuli": [KICK, [*KICK, Stimulus(1, INH.synapse, [1] * ms)], [Stimulus(1, INH.synapse), *KICK]],
    "start": [ON_THE_RHYTHM],
    "rhythm": [ON_THE_RHYTHM, load(DATA / "v3" / "branch.zip").rhythms[-1]],
    "initial": [{"0": {"v": -30 * mV}}, [{"v": -30 * mV}, {}]],
    "kick": [Pulse(3 * ms)],
    "pulse": [Pulse(3 * ms)],
    "drive": [Spike()],
    "waves": [2],
    "times": [[0] * ms, [5] * ms],
    "current": [Current.step(1 * uA / cm**2, 0 * ms, 5 * ms)],
    "perturbation": [PROBE, Perturbation.inhibitory()],
    "modulations": [Modulation("tau_decay", [100] * ms, [value] * ms) for value in (1.1, 1.2)],
    "detector": [Threshold(40 * mV)],
    "duration": [200 * ms, 250 * ms],
    "max_duration": [130 * ms],
    "max_cycles": [17],
    "max_points": [1],
    "depth": [0],
    "period": [26 * ms, 26.2 * ms],
    "periods": [[25.2, 40] * ms, [26, 41] * ms],
    "offsets": [[7] * ms, [8] * ms],
    "lags": [[1] * ms, [2] * ms],
    "phases": [[0.3], [0.4], {1: 0.45}],
    "duty_cycles": [{0: 0.3}],
    "shares": [[0.48, 0.52]],
    "mismatch": [0.5 * ms, 0.4 * ms],
    "mismatches": [[0.5] * ms, [0.4] * ms],
    "first_lag": [2 * ms],
    "first": [50 * ms, 60 * ms],
    "span": [20 * ms, 25 * ms],
    "strengths": [[0.03] * MS_CM2, [0.04] * MS_CM2],
    "parameter": ["tau_decay", "node0.tau_decay", "e_rev"],
    "bounds": [
        [0.95, 1.2] * ms,
        [0.9, 1.25] * ms,
        *({"tau_decay": [0.95, x] * ms, "g_max": [2.9, 5.1] * MS_CM2} for x in (1.05, 1.1)),
    ],
    "free": [{"tau_decay": [0.8, 1.5] * ms}, {"tau_decay": [0.9, 1.4] * ms}],
    "scatter": [{"g_max": 0.01}, {"g_max": 0.02}],
    "target": [1],
    "targets": [[0], [1]],
    "rings": [2, 3],
    "starts": [2, 3],
    "seed": [1],
    "step": [0.2, 0.1],
    "resolution": [0.05, 0.02],
    "margin": [0.85],
    "tolerance": [1 * ms, 1e-9],
    "rest_tolerance": [1 * ms],
    "multipliers": [True],
    "unstable_branch": [True],
    "predict": [False, True],
}
# Optional arguments that an example is given too, where it takes them, since that is quicker or needed.
USUALLY_GIVEN = ("stimuli", "times", "mismatch", "lags", "phases", "targets", "rings", "starts", "predict")
USUALLY_GIVEN += ("step", "resolution")
# Optional arguments of which one must be given, though the signature cannot say so.
ALSO_NEEDED = {"GaitProtocol": ["period"]}
# Arguments that matter only beside others.
COMPANIONS = {
    "kick": [{"stimuli": ()}],
    "node": [{"perturbation": PROBE, "period": 26 * ms, "first": 50 * ms}],
    "step": [{"lags": None}],
    "max_cycles": [{"period": 30 * ms}],
    "max_duration": [{"starts": 8, "periods": [25, 60] * ms}],
    "tolerance": [{"duration": 130 * ms}, {"period": 26 * ms}],
}
SLOW = ("Tongue", "Prediction", "Locking", "Design", "Gait", "Modulation", "Diagram", "Border")

KINDS = [getattr(protocols, name) for name in protocols.__all__ if re.fullmatch(r"\w+Protocol", name)]
each_protocol = pytest.mark.parametrize(
    "kind",
    [pytest.param(x, marks=[pytest.mark.slow] if x.__name__[:-8] in SLOW else []) for x in KINDS],
    ids=lambda kind: kind.__name__,
)


def arguments_of(kind):
    return inspect.signature(kind).parameters


def accepted(make, **arguments):
    """None if they are refused."""
    with suppress(TypeError, ValueError):
        return make(**arguments)
    return None


@cache
def example(kind):
    needed = [name for name, x in arguments_of(kind).items() if x.default is x.empty]
    needed += ALSO_NEEDED.get(kind.__name__, [])
    optional = [name for name in USUALLY_GIVEN if name in arguments_of(kind) and name not in needed]
    for values in product(*(VALUES[name] for name in needed)):
        for count in reversed(range(2 ** len(optional))):
            more = {name: VALUES[name][0] for k, name in enumerate(optional) if count >> k & 1}
            if protocol := accepted(kind, **dict(zip(needed, values, strict=True)), **more):
                return protocol
    raise AssertionError(f"VALUES has nothing that {kind.__name__} accepts.")


@cache
def result_of(kind):
    return example(kind).run(progress=False, traces=False)


class Differs(Exception):
    pass


def transcript(protocol, expected=None):
    """What it asks for in each round, and what comes of it. It stops where that is not as expected."""
    settings = make_settings(progress=False)
    seen = []

    def note(entry):
        seen.append(entry)
        if expected is not None and seen[-1:] != expected[len(seen) - 1 : len(seen)]:
            raise Differs

    def answer(requests):
        plans = [plan_of(trials) for trials in requests]
        note([(x.circuit, x.stimuli, x.first.tolist(), x.longest.tolist()) for x in plans])
        outcomes = simulate(requests, settings)
        note([[times.tolist() for times in run.spikes_ms] for run in outcomes])
        return outcomes

    result = carry_out(protocol, settings, answer)
    note((result.table.to_csv(), repr(result.findings), result.notes))
    return seen


def has_an_effect(protocol, changed):
    try:
        transcript(changed, _transcript_of(protocol))
    except (Differs, ValueError):
        return True
    return False


_transcript_of = cache(transcript)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_the_contract_knows_every_argument(kind):
    assert set(arguments_of(kind)) <= set(VALUES)
    assert isinstance(example(kind), kind)


@each_protocol
def test_every_argument_has_an_effect_or_is_refused(kind):
    idle = []
    for name in arguments_of(kind):
        companions = (accepted(example(kind).with_arguments, **x) for x in COMPANIONS.get(name, ()))
        protocol = next(filter(None, companions), example(kind))
        copies = [accepted(protocol.with_arguments, **{name: x}) for x in VALUES[name]]
        changed = [x for x in copies if x and repr(x.arguments[name]) != repr(protocol.arguments[name])]
        assert changed or None in copies, f"VALUES has no other {name}."
        if not all(has_an_effect(protocol, x) for x in changed):
            idle.append(name)
    assert not idle


@pytest.mark.parametrize("kind", [x for x in KINDS if {"kick", "start"} <= set(arguments_of(x))])
def test_a_kick_that_a_start_replaces_is_pointed_out(kind):
    with pytest.warns(ResultWarning, match="kick has no effect"):
        example(kind).with_arguments(kick=Pulse(3 * ms), start=ON_THE_RHYTHM)


def with_model(kind, model):
    """None unless it takes such a model."""
    name = next(name for name in MODELS if name in arguments_of(kind))
    return accepted(example(kind).with_arguments, **{name: model})


@each_protocol
def test_a_ring_and_its_circuit_agree(kind):
    as_ring = with_model(kind, RING)
    as_circuit = with_model(kind, Circuit.of(RING))
    if as_ring is None or as_circuit is None:  # It is for nodes, or for rings alone.
        assert "circuit" not in arguments_of(kind)
        return
    one, other = (x.run(progress=False) for x in (as_ring, as_circuit))
    for name in {"status", "period_ms", "period_mean_ms", "mismatch_ms", "outputs"} & set(one.findings):
        assert one.findings[name] == pytest.approx(other.findings[name], abs=0.002)
    for name in {"period_ms", "shift_ms", "response"} & set(one.table):
        assert one.table[name].tolist() == pytest.approx(other.table[name].tolist(), abs=0.002, nan_ok=True)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_a_lone_neuron_is_taken_wherever_a_circuit_is(kind):
    if with_model(kind, Circuit.of(RING)) is None:
        return
    name = next(name for name in MODELS if name in arguments_of(kind))
    with suppress(ValueError):  # The other arguments name a second neuron or a synapse. Its kind is no fault.
        example(kind).with_arguments(**{name: HodgkinHuxley(I_bias=10 * uA / cm**2)})


def sweep_of(kind, values):
    """Of the leak, with the example's own value first."""
    return Sweep(example(kind), g_L=values * MS_CM2)


@each_protocol
def test_a_sweeps_row_is_the_single_run_and_a_failed_point_has_no_numbers(kind, monkeypatch):
    single = result_of(kind)
    sweep = sweep_of(kind, [0.3, 0.31])
    failing = sweep._variants[1]

    def perform(self):
        if self is failing:
            raise ValueError("It has no answer.")
        return Protocol.perform(self)

    monkeypatch.setattr(kind, "perform", perform)
    swept = sweep.run(progress=False)
    assert_same(swept.results[0].table, single.table)
    assert swept.results[0].notes == single.notes
    assert all(any(note.endswith(own) for note in swept.notes) for own in single.notes)
    for name, value in single.findings.items():
        np.testing.assert_equal(swept.summary[name][0], value)

    given = [
        np.ravel(x / ms if isinstance(x, Quantity) else x)
        for x in failing.arguments.values()
        if isinstance(x, np.ndarray)
    ]
    for table in (swept.table, swept.summary):
        failed = table[table["g_L_mS_per_cm2"] == 0.31].drop(columns="g_L_mS_per_cm2")
        assert set(failed["reason"]) == {"It has no answer."}
        for name, numbers in failed.select_dtypes("number").dropna(axis=1, how="all").items():
            assert any(np.isclose(numbers.to_numpy()[:, None], x).any(axis=1).all() for x in given), name


def with_large_errors(value):
    """A copy in which every estimate of an error in time is 1 ms; and whether it has any."""
    if isinstance(value, pd.DataFrame):
        names = [name for name in ("error_ms", "uncertainty_ms") if name in value]
        return value.assign(**dict.fromkeys(names, 1.0)), bool(names)
    changes = {}
    for name in {field.name for field in fields(value)} & {"error", "uncertainty", "table", "orbit"}:
        own = getattr(value, name)
        changed, has_any = (1 * ms, True) if isinstance(own, Quantity) else (own, False)
        if isinstance(own, pd.DataFrame) or is_dataclass(own):
            changed, has_any = with_large_errors(own)
        if has_any:
            changes[name] = changed
    return replace(value, **changes), bool(changes)


@each_protocol
def test_a_missed_accuracy_warns(kind):
    doubtful, has_errors = with_large_errors(result_of(kind))
    assert has_errors or kind is protocols.IPRCProtocol  # Its values are no times.
    assert not any("off by" in x for x in warnings_on_result(result_of(kind), make_settings()))
    assert any("off by up to 1 ms" in x for x in warnings_on_result(doubtful, make_settings())) == has_errors


def all_that_it_says(protocol):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            said = list(protocol.run(progress=False).notes)
        except ValueError as error:
            said = [str(error)]
    return said + [str(x.message) for x in caught]


# An argument is named as advice after one of these words, or is plainly one by its underscore.
_ADVICE = (
    r"(?:\b(?:[Rr]aise|[Gg]ive|[Pp]ass|[Ll]ower|or|other|another|a)\s|, )({0})\b(?! [a-z]*ing)|\b({1})\b"
)
_ALSO_PLAIN_WORDS = {
    *MODELS,
    "rhythm",
    "period",
    "periods",
    "first",
    "pulse",
    "target",
    "step",
    "perturbation",
}
_NAMES = set(VALUES) - _ALSO_PLAIN_WORDS
ADVICE = re.compile(_ADVICE.format("|".join(_NAMES), "|".join(x for x in _NAMES if "_" in x)))


@each_protocol
def test_advice_names_only_its_own_arguments(kind):
    protocol = example(kind)
    cut_short = [
        {"max_duration": 130 * ms},
        {"max_duration": 60 * ms},
        {"duration": 60 * ms},
        {"max_cycles": 3},
    ]
    troubled = [accepted(protocol.with_arguments, **x) for x in cut_short]
    troubled.append(protocol.with_values({"synapse.g_max": 1 * MS_CM2}))  # That is too weak for a rebound.
    for one in filter(None, troubled):
        for sentence in all_that_it_says(one):
            named = {name for pair in ADVICE.findall(sentence) for name in pair if name}
            assert named <= set(arguments_of(kind)), sentence
            if one.arguments.get("duration") is not None:
                assert "max_duration" not in named, sentence
