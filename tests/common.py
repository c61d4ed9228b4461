"""Models and helpers that many tests use."""

import json
import os
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brian2 import Quantity, cm, get_dimensions, ms, msiemens, mV

from brian_events import Burst, Neuron, Node, Perturbation, ReboundBurster, Recording, Ring, Synapse
from brian_events.experiment import Protocol

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
# Computed with SciPy, by code that shares nothing with this package. Null means no locking or no rhythm.
REFERENCE = json.loads((DATA / "reference.json").read_text())

MS_CM2 = msiemens / cm**2
INH, EXC = Node(Synapse.inhibitory()), Node(Synapse.excitatory())
PROBE = Perturbation.excitatory()
BURSTER = Node(
    Synapse.inhibitory(g_max=1 * MS_CM2, e_rev=-80 * mV, v_th=-20 * mV, tau_decay=20 * ms),
    ReboundBurster(),
    Burst(gap=100 * ms),
)
LEAKY = Neuron(
    "dv/dt = (I_syn - v)/tau : volt", {"tau": 10 * ms, "v_t": 10 * mV}, threshold="v > v_t", reset="v = 0*mV"
)
SQUARE = Synapse("release = int(v_pre > 0*mV) : 1\nI_syn = drive*release : volt", {"drive": 60 * mV})
QUICK = Node(SQUARE, LEAKY)  # compiles fast; from rest, its delay is 10 ms * log(60/50)


def slow_but(quick, cases):
    """The cases of a test, of which `make test` runs only those that `quick` picks."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*row, marks=() if quick(*row) else pytest.mark.slow) for row in rows]


def ring_of(letters):
    return Ring({"I": INH, "E": EXC}[letter] for letter in letters)


def in_ms(time):
    return np.asarray(time / ms)[()]


def reference(name):
    """The arguments in ms, and the values with NaN for null."""
    table = REFERENCE[name]
    return np.array(list(table), dtype=float) * ms, np.array(list(table.values()), dtype=float)


def periodic_trial(period, delays):
    """One input for each delay; NaN leaves the output out."""
    inputs = period * np.arange(len(delays))
    outputs = inputs + np.asarray(delays)
    return Recording(inputs * ms, outputs[np.isfinite(outputs)] * ms)


class Plain(Protocol):
    def __init__(self, *given):
        self.given = given

    def trials(self):
        return self.given

    def analyze(self, outcomes):
        self.outcomes = outcomes
        return pd.DataFrame({"events": [len(run.events()) for run in outcomes]})


def outcomes_of(*trials, **options):
    (protocol := Plain(*trials)).run(**options)
    return protocol.outcomes


def start_python(code, folder, **environment):
    """Run `code` as an unguarded script in `folder`."""
    script = folder / f"script{len(list(folder.glob('script*.py')))}.py"
    script.write_text(code, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | {k: str(x) for k, x in environment.items()}
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, script], cwd=folder, env=environment, stdout=pipe, stderr=pipe, text=True
    )


def output_of(process):
    stdout, stderr = process.communicate(timeout=300)
    assert (process.returncode, stderr) == (0, ""), stderr
    return stdout


def assert_same(a, b):
    """Equal all the way down, to the last bit."""
    if isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b, check_exact=True)
    elif is_dataclass(a):
        assert isinstance(a, type(b))
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif hasattr(a, "keys"):
        assert list(a) == list(b)
        for key in a:
            assert_same(a[key], b[key])
    elif isinstance(a, tuple | list):
        for x, y in zip(a, b, strict=True):
            assert_same(x, y)
    elif isinstance(a, Quantity | np.ndarray | float):
        assert get_dimensions(a) is get_dimensions(b)
        np.testing.assert_array_equal(np.asarray(a), np.asarray(b))
    else:
        assert a == b


def refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
