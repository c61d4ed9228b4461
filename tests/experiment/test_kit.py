from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from brian2 import ms, mV

from brian_events import Circuit, Connection, Current, Limits, Result, ResultWarning, Stimulus, load
from brian_events.experiment import Protocol, Trial, Trials
from protocols import Sweep, load_export, protocol_of, repeat

from ..common import (
    INH,
    LEAKY,
    QUICK,
    REFERENCE,
    SQUARE,
    Plain,
    assert_same,
    outcomes_of,
    output_of,
    refused,
    start_python,
)
from ..simulation.test_export import make_without_python
from .own_protocols import PairedPulse, Rheobase

GAPS = np.array([3.0, 7.5, 20])


def second_delay(gaps, tau=10):
    """The first pulse goes on for a while after the reset, and what is left of that gives a head start."""
    first = tau * np.log(60 / 50)
    left = 60 * (1 - np.exp((first - 2.2) / tau)) * np.exp((2.2 - gaps) / tau)
    return tau * np.log((60 - left) / 50)


def test_a_plain_class_runs_sweeps_and_plots():
    sweep = Sweep(PairedPulse(QUICK, GAPS * ms), tau=[9, 10] * ms, wait=[10, 20] * ms).run()
    table = sweep.table
    assert list(table) == ["tau_ms", "wait_ms", "gap_ms", "delay_ms"]
    np.testing.assert_allclose(table["delay_ms"], second_delay(table["gap_ms"], table["tau_ms"]), atol=1e-4)
    drawn = [line.get_xydata() for line in sweep.plot().lines if len(line.get_xydata())]
    np.testing.assert_allclose(drawn[-1], np.c_[GAPS, second_delay(GAPS)], atol=1e-4)


def test_it_gets_executors_checkpoints_and_export(tmp_path):
    protocol = PairedPulse(QUICK, GAPS * ms)
    with ThreadPoolExecutor(1) as pool:
        remote = protocol.run(executor=pool, checkpoint=tmp_path / "kept")
    resumed = protocol.run(executor=pool, checkpoint=tmp_path / "kept")  # the pool is closed by now
    make_without_python(protocol.export(tmp_path / "project"))
    for result in (remote, resumed, load_export(tmp_path / "project")):
        np.testing.assert_allclose(result.table["delay_ms"], second_delay(GAPS), atol=1e-4)


@pytest.mark.slow
def test_a_saved_result_opens_without_the_users_code_and_repeats_with_it(tmp_path):
    Sweep(PairedPulse(QUICK, GAPS * ms), tau=[10] * ms).run().save(tmp_path / "own.zip")
    code = """
from brian_events import load
from protocols import repeat
result = load("own.zip")
print(result.plot().has_data(), round(result.results[0].table["delay_ms"][2], 3))
try:
    repeat(result)
except ValueError as error:
    print(error)
"""
    values, complaint = output_of(start_python(code, tmp_path)).splitlines()
    assert values == f"True {second_delay(20):.3f}"
    assert "PairedPulse" in complaint and "import or define it" in complaint
    np.testing.assert_allclose(
        repeat(load(tmp_path / "own.zip")).table["delay_ms"], second_delay(GAPS), atol=1e-4
    )


def test_an_argument_that_no_file_can_hold_loses_no_result(tmp_path):
    PairedPulse(QUICK, GAPS * ms, label=print).run().save(tmp_path / "own.zip")
    assert len(load(tmp_path / "own.zip").table) == 3
    refused(lambda: protocol_of(load(tmp_path / "own.zip")), "label was .*print.*cannot hold")


def test_rounds_in_a_dataclass_share_a_sweep():
    summary = Sweep(Rheobase(QUICK), tau=[5, 10] * ms).run().summary
    np.testing.assert_allclose(
        summary["rheobase_mV"], 10 / (1 - np.exp(-20 / summary["tau_ms"])), atol=64 / 2**12
    )


def test_an_attribute_set_later_counts():
    protocol = PairedPulse(INH, GAPS * ms)
    protocol.node = QUICK
    np.testing.assert_allclose(
        Sweep(protocol, tau=[10] * ms).run().table["delay_ms"], second_delay(GAPS), atol=1e-4
    )


def test_an_own_kind_of_result_and_an_indexed_table_are_saved_whole(tmp_path):
    @dataclass(frozen=True, kw_only=True, eq=False, repr=False)
    class Mine(Result):
        best: float

    class Grouped(PairedPulse):
        def analyze(self, outcomes):
            return Mine(table=super().analyze(outcomes).set_index("gap_ms"), best=3.5)

    (result := Grouped(QUICK, GAPS * ms).run()).save(tmp_path / "own.zip")
    assert list(result.table["gap_ms"]) == list(GAPS)
    assert_same(load(tmp_path / "own.zip").table, result.table)
    assert load(tmp_path / "own.zip").scalars == {"best": 3.5}


def test_until_stops_a_run_and_the_default_waits_for_rest():
    counted = Trial(
        QUICK,
        Stimulus(period=40 * ms),
        40 * ms,
        until=lambda run: len(run.events()) >= 5,
        max_duration=9000 * ms,
    )
    enough, rested = outcomes_of(counted, Trial(INH, Stimulus()))
    assert (len(enough.events()), enough.verdict, rested.at_rest) == (5, True, True)
    assert rested.events() / ms == pytest.approx([REFERENCE["onset_I"]["100"]], abs=0.001)


def test_trials_with_a_timing_each_and_two_inputs_on_a_named_neuron():
    half = SQUARE.with_parameters(drive=30 * mV)
    circuit, starts = (
        Circuit({"idle": LEAKY, "a": LEAKY}, [Connection(None, "a", half)]),
        np.array([0, 3.3, 50]),
    )
    runs = outcomes_of(
        Trials(circuit, [Stimulus("a", start=starts * ms), Stimulus("a", half, start=starts * ms)])
    )
    np.testing.assert_allclose(
        [run.events("a")[0] / ms for run in runs], starts + 10 * np.log(1.2), atol=1e-4
    )
    assert not any(len(run.events("idle")) for run in runs)


@pytest.mark.slow
def test_a_diverged_trial_has_no_events_and_is_named():
    with pytest.warns(ResultWarning, match=r"1 of 2 trials \(numbered 1\) diverged"):
        _, blown = outcomes_of(Trial(QUICK, (), 20 * ms), Trial(INH, Stimulus(), 50 * ms), dt=0.5 * ms)
    assert blown.diverged and not len(blown.events())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: type("Empty", (Protocol,), {})(), r"must define trials\(self\) and analyze"),
        (lambda: Plain(QUICK).run(), "must be of type Trials"),
        (lambda: Trial(QUICK, [0, 5] * ms), r"stimuli must be a Stimulus\(times"),
        (lambda: Stimulus([0, 5] * ms), r"write Stimulus\(times="),
        (lambda: Stimulus(times=[-1] * ms), "cannot be negative"),
        (lambda: Trial(QUICK, Stimulus(period=5 * ms)), "repeats without end"),
        (lambda: Trial(QUICK, Stimulus(), 50), "duration has no units"),
        (lambda: Trial(QUICK, Stimulus(), until=50 * ms), "for a time, pass duration"),
        (lambda: Trial(QUICK, Stimulus("b")), "unknown neuron 'b'"),
        (lambda: Trial(QUICK, [Stimulus(), Stimulus()]), "a synapse of its own"),
        (lambda: Trial(QUICK, Stimulus(start=[0, 1] * ms)), "use Trials"),
        (lambda: Trial(INH, Current.step(1 * mV, 0 * ms, 1 * ms)), "Unit mismatch: the Current"),
        (lambda: Plain(Trial(QUICK, (), 50_000 * ms)).run(), "seconds instead of ms"),
        (lambda: PairedPulse(QUICK, GAPS * ms).run(limits=Limits(points=2)), "3 points"),
    ],
)
def test_bad_input(call, message, empty_cache):
    refused(call, message)
    assert not empty_cache.exists()
