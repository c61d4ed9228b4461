import contextlib
import signal
import time

import psutil
import pytest
from brian2 import ms

from protocols import EDFProtocol

from ..common import INH, start_python
from .support import alive, running_below, wait_for

# It would take many minutes, so only an interrupt that works lets a test end.
ENDLESS = """
import signal

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
import numpy as np
from brian2 import ms
from protocols import EDFProtocol
from tests.common import INH

print(EDFProtocol(INH, np.linspace(9000, 9999, 200_000) * ms).run(target="{target}", progress=False))
"""


def warm_up():
    EDFProtocol(INH, [40] * ms).run()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "stage"),
    [("auto", ".worker"), ("auto", "-c neurons"), ("auto", ".bin"), ("numpy", ".worker")],
)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing_behind(number, target, stage, tmp_path, request):
    warm_up() if stage == ".bin" else request.getfixturevalue("empty_cache")
    (scratch := tmp_path / "scratch").mkdir()
    process = start_python(ENDLESS.format(target=target), tmp_path, TMPDIR=scratch)
    children = wait_for(lambda: running_below(process, stage))
    process.send_signal(number)
    assert (process.communicate(timeout=30)[0], process.returncode) == ("", -number)
    wait_for(lambda: not alive(children), seconds=1)
    assert list(scratch.iterdir()) == []


@pytest.mark.slow
def test_a_killed_simulation_never_comes_back_as_complete(tmp_path):
    warm_up()
    process = start_python(ENDLESS.format(target="auto"), tmp_path)
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            for child in psutil.Process(process.pid).children():
                if child.cmdline()[:1] and child.cmdline()[0].endswith(".bin"):
                    child.send_signal(signal.SIGINT)
        time.sleep(0.05)
    stdout, stderr = process.communicate()
    assert stdout == ""
    assert "stopped before its end" in stderr


# The signal comes just when a child process, or the thread that will start one, exists but is not yet listed.
AT_A_START = """
import os, signal, subprocess, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
import psutil
from tests.simulation.support import quick_delay

workers = []

def slow_popen(self, *arguments, original=subprocess.Popen.__init__, **options):
    original(self, *arguments, **options)
    if ".worker" in str(arguments):
        workers.append(self.pid)
        print(self.pid, flush=True)
        os.kill(os.getpid(), {number})
        time.sleep(1)

def slow_start(self, original=threading.Thread.start):
    original(self)
    time.sleep(0.5 * self.name.startswith("ThreadPool"))

subprocess.Popen.__init__ = slow_popen
if "{target}" == "numpy":
    threading.Thread.start = slow_start
try:
    quick_delay(target="{target}")
finally:
    assert not any(map(psutil.pid_exists, workers))
"""


@pytest.mark.slow
@pytest.mark.parametrize("target", ["auto", "numpy"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_a_child_starts_leaves_nothing_behind(number, target, tmp_path, empty_cache):
    (scratch := tmp_path / "scratch").mkdir()
    process = start_python(AT_A_START.format(target=target, number=int(number)), tmp_path, TMPDIR=scratch)
    printed = process.communicate(timeout=60)[0]
    assert process.returncode == -number
    assert printed and not any(psutil.pid_exists(int(pid)) for pid in printed.split())
    assert list(scratch.iterdir()) == []
