import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from brian2 import ms

from protocols import EDFProtocol

from ..common import QUICK

DELAY = pytest.approx(10 * np.log(60 / 50), abs=1e-4)
SCRIPT = "from tests.simulation.support import quick_delay\nprint(quick_delay())"


def quick_delay(**options):
    return EDFProtocol(QUICK, [150] * ms).run(progress=False, **options).table["onset_ms"][0]


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def running_below(process, word):
    """All of a process's descendants, once one of them has `word` in its command."""
    with suppress(psutil.NoSuchProcess):
        children = psutil.Process(process.pid).children(recursive=True)
        if any(word in " ".join(child.cmdline()) for child in children):
            return children
    assert process.poll() is None, process.communicate()
    return None


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def compiler_script(folder, body):
    path = folder / "my compiler"
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path
