import os
import shutil
import tempfile
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from brian2 import BrianLogger, ms

from brian_events import Spike
from protocols import EDFProtocol, EPRCProtocol

from .common import EXC, INH, PROBE


def pytest_configure(config):
    """Start from an empty cache, which xdist's workers and all child processes inherit."""
    os.environ["MPLBACKEND"] = "agg"
    plt.switch_backend("agg")
    BrianLogger.suppress_name("unused_brian_object")  # Many networks are only imported, and never run.
    for name in ("BRIAN_EVENTS_CACHE", "BRIAN_EVENTS_TEST_SAMPLES"):
        if name not in os.environ:
            os.environ[name] = folder = tempfile.mkdtemp(prefix="brian_events-tests-")
            config.add_cleanup(partial(shutil.rmtree, folder, ignore_errors=True))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """The folder in which programs will be stored."""
    monkeypatch.setenv("BRIAN_EVENTS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "programs"


def _edfs(**options):
    periods = np.linspace(10, 80, 141) * ms
    return {"I": EDFProtocol(INH, periods, **options).run(), "E": EDFProtocol(EXC, periods, **options).run()}


@pytest.fixture(scope="session")
def pulse_edfs():
    return _edfs()


@pytest.fixture(scope="session")
def spike_edfs():
    return _edfs(drive=Spike())


@pytest.fixture(scope="session")
def eprc():
    return EPRCProtocol(INH, PROBE, np.linspace(-25, 15, 201) * ms).run()
