"""What a person at a terminal sees during a run."""

import io
import re
import sys
import time

import pandas as pd
import pytest
from brian2 import ms

from brian_events import Stimulus
from brian_events.experiment import Protocol, Trial
from brian_events.simulation import progress
from protocols import ContinuationProtocol, EDFProtocol, GaitProtocol, PredictionProtocol

from ..common import INH, MS_CM2, ring_of


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    """Runs a protocol, and gives the lines that were drawn."""
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress, "_REDRAW", 0.005)

    def lines(protocol, screen=Terminal, **options):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", screen())
            protocol.run(**options)
            return [line.strip() for line in sys.stderr.getvalue().split("\r") if line.strip()]

    return lines


class Waiting(Protocol):
    """Its trial is looked at many times and never gets a verdict; and then it thinks for a while."""

    def rounds(self):
        def until(_):
            time.sleep(0.02)

        yield Trial(INH, Stimulus(period=40 * ms), 100 * ms, until=until, max_duration=3000 * ms)
        yield Trial(INH, duration=1 * ms)
        time.sleep(0.1)
        return pd.DataFrame()


def test_a_share_only_rises_and_is_that_of_the_limit(shown):
    lines = shown(Waiting())
    shares = [int(x) for line in lines for x in re.findall(r"(\d+)%\|", line)]
    assert shares == sorted(shares)
    assert len(set(shares)) > 5
    assert min(set(shares) - {0}) == round(100 * 100 / 3000)


def test_it_is_drawn_anew_while_python_works(shown):
    assert sum("round 2, 4 of 4 runs" in line for line in shown(Waiting())) > 1


@pytest.mark.parametrize(
    ("protocol", "best"),
    [
        (ContinuationProtocol(ring_of("II"), "g_max", [4.8, 6] * MS_CM2), r"a branch of \d+ points"),
        (PredictionProtocol(ring_of("II"), [20, 40] * ms), r"\d+ orbits from \d+ starts"),
        (GaitProtocol(ring_of("II"), {"g_max": [3, 8] * MS_CM2}, 26 * ms), "closest miss"),
    ],
)
def test_work_without_a_known_end_is_counted_with_its_best_so_far(shown, protocol, best):
    lines = shown(protocol)
    rounds = [int(x) for line in lines for x in re.findall(r"round (\d+)", line)]
    assert rounds == sorted(rounds)
    assert any(re.search(best, line) for line in lines)


def test_it_is_for_terminals_and_not_for_logs(shown):
    protocol = EDFProtocol(INH, [40] * ms)
    assert shown(protocol)
    assert not shown(protocol, progress=False)
    assert not shown(protocol, io.StringIO)
