import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from brian2 import ms
from brian_events.protocols.cli import main
from scipy.special import exprel

from brian_events import Circuit, Neuron, ResultWarning, SimulationError
from brian_events.experiment import Protocol, Trial
from brian_events.simulation.building import compiler
from brian_events.simulation.settings import resolve_target
from protocols import EDFProtocol

from ..common import INH, REFERENCE
from .support import DELAY, compiler_script, quick_delay


def hodgkin_huxley_is_right():
    onset = EDFProtocol(INH, [40] * ms).run().table["onset_ms"][0]
    return onset == pytest.approx(REFERENCE["onset_I"]["40"], abs=0.005)


@pytest.mark.slow
def test_without_a_compiler_numpy_takes_over(empty_cache, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in ("selectors.PollSelector", "os.killpg"):  # Windows takes this path, and lacks these.
        monkeypatch.delattr(name)
    with pytest.warns(ResultWarning, match=r"No C\+\+ compiler.*apt install"):
        assert quick_delay(dt=0.1 * ms) == DELAY
    with pytest.raises(SimulationError, match="none was found"):
        quick_delay(target="cpp_standalone")
    assert main(["doctor"]) == 1
    assert "apt install" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("when", ["*", "*program.cpp*"])
def test_a_failing_compiler(when, empty_cache, tmp_path, monkeypatch):
    body = f'case "$*" in {when}) echo "error: out of luck" >&2; exit 1;; esac\nexec g++ "$@"'
    monkeypatch.setenv("CXX", str(compiler_script(tmp_path, body)))
    with pytest.raises(SimulationError, match=r"(?s)out of luck.*target='numpy'"):
        quick_delay()
    assert not list(empty_cache.glob("*.bin"))


@pytest.mark.slow
def test_a_compiler_without_the_fast_flags_gets_safe_ones(tmp_path, monkeypatch, capsys):
    body = 'case "$*" in *-march=native*) exit 1;; esac\nexec g++ "$@"'
    monkeypatch.setenv("CXX", str(compiler_script(tmp_path, body)))
    assert hodgkin_huxley_is_right()
    assert main(["doctor"]) == 0
    assert "-ffast-math" not in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("clang++"), reason="clang++ is not installed")
def test_clang(monkeypatch):
    monkeypatch.setenv("CXX", "clang++")
    assert hodgkin_huxley_is_right()
    with pytest.warns(ResultWarning, match="diverged"):
        assert EDFProtocol(INH, [40] * ms).run(dt=0.5 * ms).table["locking"][0] == "diverged"


FORMULAS = {
    "sin(x) + cos(x)*tan(x/3)": lambda x: np.sin(x) + np.cos(x) * np.tan(x / 3),
    "sinh(x) + cosh(x)*tanh(x)": lambda x: np.sinh(x) + np.cosh(x) * np.tanh(x),
    "arcsin(x/4) + arccos(x/5)*arctan(x)": lambda x: np.arcsin(x / 4) + np.arccos(x / 5) * np.arctan(x),
    "log(4 + x) + log10(5 + x)*log1p(x*x)": lambda x: np.log(4 + x) + np.log10(5 + x) * np.log1p(x * x),
    "exp(-x*x) + expm1(x) + exprel(x)": lambda x: np.exp(-x * x) + np.expm1(x) + exprel(x),
    "floor(x) + 2*ceil(x) + 4*int(x) + 8*sign(x)": lambda x: (
        np.floor(x) + 2 * np.ceil(x) + 4 * int(x) + 8 * np.sign(x)
    ),
    "sqrt(abs(x)) + clip(x, -1, 2) + abs(-2) + int(2.5)": lambda x: abs(x) ** 0.5 + np.clip(x, -1, 2) + 4,
    "x % 0.7 + x // 0.7 + 7 % 4": lambda x: x % 0.7 + x // 0.7 + 3,
    "x**3 + (4 + x)**-2 + (4 + x)**1.5 + 2**x + 2**3 + pi*e + int(x < inf)": lambda x: (
        x**3 + (4 + x) ** -2 + (4 + x) ** 1.5 + 2**x + 8 + np.pi * np.e + 1
    ),
    "int(x > 0 and not x >= 2 or x == 0) + 2*int(x < 1)*int(x != 0)": lambda x: (
        (0 <= x < 2) + 2 * (x < 1) * (x != 0)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("command", ["g++", "g++ -DEV_WIDTH=2", "g++ -DEV_WIDTH=8", "clang++"])
def test_every_function_of_brian2_on_vectors_of_any_width(command, monkeypatch):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"{command} is not installed")
    monkeypatch.setenv("CXX", command)
    total = " + ".join(f"int(which == {k})*({text})" for k, text in enumerate(FORMULAS))
    cell = Neuron(
        f"dv/dt = (500 + {total} + I_syn)/(1000*ms) : 1",
        {"x": 0.0, "which": 0},
        threshold="v > 1",
        reset="v = -1e6 + 0*(int(x) + clip(x, 0, 1) + x % 2 + exprel(x) + abs(x)**3)",
    )
    cases = [(k, x) for k in range(len(FORMULAS)) for x in (-2.3, -0.4, 0.0, 1.2, 2.9)]
    circuit = Circuit({str(n): cell.with_parameters(which=k, x=x) for n, (k, x) in enumerate(cases)}, [])

    class FirstSpikes(Protocol):
        def trials(self):
            return Trial(circuit, [], 3 * ms, initial={n: {"v": 0} for n in range(len(cases))})

        def analyze(self, outcomes):
            return pd.DataFrame({"time_ms": [times[0] for times in outcomes[0].spikes_ms]})

    expected = [list(FORMULAS.values())[k](x) for k, x in cases]
    assert (1000 / FirstSpikes().run().table["time_ms"] - 500).tolist() == pytest.approx(expected, abs=1e-5)


def test_windows_gets_numpy_and_a_note_on_wsl(monkeypatch):
    monkeypatch.setattr(compiler, "sys", SimpleNamespace(platform="win32"))
    with pytest.warns(ResultWarning, match="NumPy.*WSL"):
        assert resolve_target("auto") == "numpy"
    with pytest.raises(SimulationError, match="not supported on Windows"):
        quick_delay(target="cpp_standalone")


@pytest.mark.parametrize(
    "words", ["xcode-select: note: No developer tools were found", "xcrun: error: invalid developer path"]
)
def test_the_stub_of_a_mac_is_no_compiler(words, tmp_path, monkeypatch):
    compiler_script(tmp_path, f'echo "{words}" >&2; exit 1').rename(tmp_path / "g++")
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.warns(ResultWarning, match="xcode-select --install"):
        assert resolve_target("auto") == "numpy"
    compiler_script(tmp_path, "echo clang 17").rename(tmp_path / "clang++")
    assert compiler.find_compiler().version == "clang 17"
