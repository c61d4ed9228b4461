import shutil

import pytest
from brian2 import ms
from brian_events.protocols.cli import main

from brian_events import ResultWarning, SimulationError
from protocols import EDFProtocol

from ..common import INH, REFERENCE
from .support import DELAY, compiler_script, quick_delay


def hodgkin_huxley_is_right():
    onset = EDFProtocol(INH, [40] * ms).run().table["onset_ms"][0]
    return onset == pytest.approx(REFERENCE["onset_I"]["40"], abs=0.005)


def test_without_a_compiler_numpy_takes_over(empty_cache, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.warns(ResultWarning, match=r"No C\+\+ compiler.*apt install"):
        assert quick_delay(dt=0.1 * ms) == DELAY
    with pytest.raises(SimulationError, match="none was found"):
        quick_delay(target="cpp_standalone")
    assert main(["doctor"]) == 1
    assert "apt install" in capsys.readouterr().out


@pytest.mark.parametrize("when", ["*", "*program.cpp*"])
def test_a_failing_compiler(when, empty_cache, tmp_path, monkeypatch):
    body = f'case "$*" in {when}) echo "error: out of luck" >&2; exit 1;; esac\nexec g++ "$@"'
    monkeypatch.setenv("CXX", str(compiler_script(tmp_path, body)))
    with pytest.raises(SimulationError, match=r"(?s)out of luck.*target='numpy'"):
        quick_delay()
    assert not list(empty_cache.glob("*.bin"))


def test_a_compiler_without_the_fast_flags_gets_safe_ones(tmp_path, monkeypatch, capsys):
    body = 'case "$*" in *-march=native*) exit 1;; esac\nexec g++ "$@"'
    monkeypatch.setenv("CXX", str(compiler_script(tmp_path, body)))
    assert hodgkin_huxley_is_right()
    assert main(["doctor"]) == 0
    assert "-ffast-math" not in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("clang++"), reason="clang++ is not installed")
def test_clang(monkeypatch):
    monkeypatch.setenv("CXX", "clang++")
    assert hodgkin_huxley_is_right()
    with pytest.warns(ResultWarning, match="diverged"):
        assert EDFProtocol(INH, [40] * ms).run(dt=0.5 * ms).table["locking"][0] == "diverged"
