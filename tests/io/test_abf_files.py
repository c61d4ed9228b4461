"""The inputs that ABF files state. A sweep lasts 640 ms, and its epochs begin after a 64th of that."""

import sys

import numpy as np
import pytest
from brian2 import ms

from brian_events import read_events

from ..common import in_ms, refused
from .writers import INPUTS, pulses, spikes, write_abf1, write_abf2

STEP, RAMP, TRAIN, TRIANGLES, COSINE, BIPHASIC = 1, 2, 3, 4, 5, 7
VOLTAGE = spikes(INPUTS + 5, 6400)
WAIT = (STEP, 0, 20)
TWELVE_PULSES = [WAIT, (TRAIN, 100, 600, 50, 1)]  # at INPUTS


@pytest.fixture
def abf(tmp_path):
    return lambda epochs, sweeps=(VOLTAGE,), **more: write_abf2(tmp_path / "cell.abf", sweeps, epochs, **more)


def assert_inputs(path, expected, **options):
    """It returns the notes."""
    recordings = read_events(path, **options)
    assert [in_ms(x.inputs).tolist() for x in recordings] == [pytest.approx(list(x)) for x in expected]
    return " ".join(recordings[0].notes)


@pytest.mark.parametrize("tick", [12.5, 100, 0])
@pytest.mark.parametrize("sweep", [VOLTAGE, [VOLTAGE, 0 * VOLTAGE]])
def test_tags_are_on_the_files_clock_and_in_their_own_sweep(abf, tick, sweep):
    assert_inputs(abf([], [sweep], tags=INPUTS, fSynchTimeUnit=tick), [INPUTS], stimulus="Tag")
    path = abf([WAIT], [sweep] * 2, tags=[200, 500, 800, 1100], pause=360, fSynchTimeUnit=tick)
    assert "the first at 0.8 s" in assert_inputs(path, [[200, 500], [100]], stimulus="Tag")


@pytest.mark.parametrize(("tick", "ticks_in_a_ms"), [(12.5, 80), (0, 10)])
def test_the_tags_of_version_1(tmp_path, tick, ticks_in_a_ms):
    path = write_abf1(tmp_path / "cell.abf", more=[("f", 130, [tick])], tags=ticks_in_a_ms * INPUTS)
    assert_inputs(path, [INPUTS], stimulus="Tag")


def test_digital_lines_count_only_if_they_are_on(abf):
    epochs = [(STEP, 0, 200), (STEP, 800, 3), (STEP, 0, 100)]
    assert_inputs(abf(epochs, digital=[(15, 0)]), [[210]])
    both = abf(epochs, digital=[(4, 0)], nDigitalEnable=1, nDigitalHolding=16)
    refused(lambda: read_events(both), "several outputs: 'command 0', 'digital 2'. Choose")
    assert_inputs(both, [[10]], stimulus="digital 2")
    (trial,) = read_events(both, stimulus="command 0", perturbation="digital 2")
    assert [*in_ms(trial.inputs), *in_ms(trial.perturbations)] == pytest.approx([210, 10])


def test_a_digital_train_goes_before_a_test_step(abf):
    epochs = [(STEP, -20, 20), (STEP, 0, 300, 50, 1), (STEP, 0, 200, 100, 1)]
    path = abf(epochs, digital=[(0, 0), (0, 16), (0, 16)], nDigitalEnable=1)
    assert "also drives 'command 0'" in assert_inputs(path, [[*INPUTS[:6], 330, 430]])


@pytest.mark.parametrize(("bias", "height"), [(60, 200), (200, 30), (60, -200), (-50, 20)])
def test_a_pulse_on_a_steady_current(abf, bias, height):
    path = abf([(STEP, bias, 300), (STEP, bias + height, 2), (STEP, bias, 200)])
    assert "steady level" in assert_inputs(path, [[310]])


@pytest.mark.parametrize(("kind", "bias", "level"), [(TRAIN, 0, 100), (BIPHASIC, 0, 100), (TRAIN, -50, 0)])
@pytest.mark.parametrize("duration", [600, 560])
def test_each_pulse_of_a_train_is_one_input(abf, kind, bias, level, duration):
    assert_inputs(abf([(STEP, bias, 20), (kind, level, duration, 50, 2)]), [INPUTS])


def test_steps_equal_those_of_pyabfs_waveform(abf):
    import pyabf

    path = abf([WAIT, (STEP, 50, 100), WAIT, (STEP, -100, 100), (STEP, 50, 100)])
    command = pyabf.ABF(path).sweepC
    onsets = np.flatnonzero((np.diff(command) != 0) & (command[1:] != 0)) + 1
    assert len(onsets) == 3
    assert_inputs(path, [onsets / 10])


def test_brief_gaps_in_a_steady_current_are_told(abf):
    assert "brief gaps" in assert_inputs(abf([(STEP, -50, 300), (STEP, 0, 2), (STEP, -50, 200)]), [[310]])


@pytest.mark.parametrize("parameter", [22, 62])  # the second epoch's level, with room for 10 or 50 epochs
def test_a_user_list_of_levels_is_followed(abf, parameter):
    path = abf([WAIT, (STEP, 0, 5)], [VOLTAGE] * 3, user_list=(parameter, [50, 0, -50]))
    assert "1 sweeps without inputs" in assert_inputs(path, [[30], [30]])
    assert_inputs(path, [[30]], sweeps=2)


@pytest.mark.parametrize(
    ("epochs", "more", "feature"),
    [
        (TWELVE_PULSES, {"user_list": (42, [50])}, "user list that sets an epoch's train period"),
        (TWELVE_PULSES, {"user_list": (31, [50])}, "user list that sets an epoch's duration"),
        (TWELVE_PULSES, {"user_list": (111, [50])}, "user list that sets an epoch's duration"),
        (TWELVE_PULSES, {"nAlternateDACOutputState": 1}, "alternate"),
        (TWELVE_PULSES, {"dac": {"nWaveformSource": 2}}, "stimulus file"),
        ([WAIT, (RAMP, 100, 300)], {}, "ramp"),
        ([WAIT, (TRIANGLES, 100, 300, 50, 5)], {}, "triangle"),
        ([WAIT, (COSINE, 100, 300, 50, 5)], {}, "cosine"),
        ([(TRAIN, 100, 300, 50, 1), (TRAIN, 100, 300, 30, 1)], {}, "directly after another"),
    ],
)
def test_what_is_not_followed_is_refused_by_name(abf, epochs, more, feature):
    path = abf(epochs, [[VOLTAGE, pulses(INPUTS, 0, 100, 6400)]], **more)
    refused(lambda: read_events(path), f"{feature}.*inputs=.*stimulus=")
    assert_inputs(path, [INPUTS], inputs=INPUTS * ms)
    assert_inputs(path, [INPUTS], stimulus="Im")


def test_what_is_not_followed_in_version_1(tmp_path):
    listed = write_abf1(tmp_path / "a.abf", more=[("h", 3360, [1]), ("h", 3368, [42])])
    refused(lambda: read_events(listed), "user list")
    refused(lambda: read_events(write_abf1(tmp_path / "b.abf", more=[("h", 5876, [1])])), "alternate")


def test_a_ramp_up_to_a_train_is_no_input(abf):
    assert "ramp" in assert_inputs(abf([(RAMP, 40, 20), (TRAIN, 100, 600, 50, 1)]), [INPUTS])


@pytest.mark.parametrize("stimulus", [None, "Im"])
def test_the_protocol_is_held_against_the_recorded_current(abf, stimulus):
    def notes_with(times):
        path = abf(TWELVE_PULSES, [[VOLTAGE, pulses(x, 0, 100, 6400)] for x in (INPUTS, times)])
        return " ".join(read_events(path, stimulus=stimulus)[0].notes)

    assert "differ" not in notes_with(INPUTS)
    for times in (INPUTS + 1, INPUTS[:-1], INPUTS[:0]):
        assert "'Im' differ in 1 of 2 sweeps. In sweep 1" in notes_with(times)


def test_a_last_sweep_that_was_stopped(abf):
    notes = assert_inputs(abf(TWELVE_PULSES, [VOLTAGE, VOLTAGE[:2000]]), [INPUTS, INPUTS[:4]])
    assert "not recorded" in notes


def test_without_pyabf_only_the_protocol_is_refused(abf, monkeypatch):
    path = abf(TWELVE_PULSES, tags=[100])
    monkeypatch.setitem(sys.modules, "pyabf", None)
    refused(lambda: read_events(path), "pip install pyabf")
    refused(lambda: read_events(path, stimulus="Tag"), "pip install pyabf")
    assert_inputs(path, [INPUTS], inputs=INPUTS * ms)
