"""Find the C++ compiler and the fastest flags that it accepts."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ...base.errors import SimulationError
from .processes import call, complaint

_HOW_TO_INSTALL = (
    "Install one with 'sudo apt install g++' (Debian, Ubuntu, WSL), 'sudo dnf install gcc-c++' (Fedora) or "
    "'xcode-select --install' (macOS), or point the CXX environment variable at g++ or clang++."
)
_ON_WINDOWS = (
    "Compiled runs are not supported on Windows itself, whatever compiler it has. Install WSL with "
    "'wsl --install', and run Python there."
)
# Without Apple's developer tools, g++ is a stub that fails with a message from one of these.
_STUB_SIGNS = (b"xcode-select", b"xcrun: error")
BASE_FLAGS = ("-std=c++17", "-w", "-I.")
# A step that overflows must be seen as NaN. glibc offers its vector functions only under __FAST_MATH__.
FAST_FLAGS = (
    "-O2",
    "-ffast-math",
    "-fno-finite-math-only",
    "-D__FAST_MATH__",
    "-fopenmp-simd",
    "-march=native",
)
SAFE_FLAGS = ("-O2",)
_WIDE = (*FAST_FLAGS, "-mprefer-vector-width=512")
_CANDIDATES = ((*_WIDE, "-fveclib=libmvec", "-lmvec"), _WIDE, FAST_FLAGS, SAFE_FLAGS)
TEMPLATES = Path(__file__).parent / "templates"
DRIVER = "driver"
_PROBE = """#include <cstdio>
#include "lanes.h"
int main(int count, char**) {
    #if defined(__SSE2__) || defined(__ARM_NEON) || defined(__VSX__)
    std::printf("%d", EV_WIDTH);
    #endif
    return any(_brian_abs(exp(Lanes(0.63*count)) - 1.8776105792643432) > 1e-12);
}
"""


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    version: str

    def probe(self, folder: Path, run: str = "") -> tuple[tuple[str, ...], int]:
        """The first flags with which a small program computes the right value, and the lanes of a vector.

        The folder must hold the templates.
        """
        (folder / "probe.cpp").write_text(_PROBE)
        for flags in _CANDIDATES:
            built = call([*self.command, *BASE_FLAGS, "probe.cpp", "-o", "probe", *flags], b"", folder, run)
            if built.returncode == 0 and (ran := call([folder / "probe"], run=run)).returncode == 0:
                return flags, int(ran.stdout or 1)
        raise self._failure("a small test program", built)

    def build(self, folder: Path, arguments: list[str], made: str, flags: Sequence[str], run: str) -> bytes:
        """Compile or link files in a folder, and return what was `made`."""
        built = call([*self.command, *BASE_FLAGS, *arguments, "-o", made, *flags], b"", folder, run)
        if built.returncode or not (folder / made).exists():
            raise self._failure("the model", built)
        return (folder / made).read_bytes()

    def _failure(self, what: str, built: subprocess.CompletedProcess[bytes]) -> SimulationError:
        return SimulationError(
            f"The C++ compiler {shlex.join(self.command)} could not build {what}:\n{complaint(built)}\n"
            "Repair it, point the CXX environment variable at another, or pass target='numpy'."
        )


def copy_templates(folder: Path) -> None:
    """The headers and the driver, which are the same in every program."""
    for path in [*TEMPLATES.glob("*.h"), TEMPLATES / f"{DRIVER}.cpp"]:
        shutil.copyfile(path, folder / path.name)


def _is_windows() -> bool:
    return sys.platform == "win32"


def how_to_get_a_compiler() -> str:
    return _ON_WINDOWS if _is_windows() else _HOW_TO_INSTALL


def find_compiler() -> Compiler | None:
    """None on Windows, where the pipes to compiled programs cannot be polled."""
    if _is_windows():
        return None
    chosen = os.environ.get("CXX", "").strip()
    whole = [[chosen]] if shutil.which(chosen) else [shlex.split(chosen)]
    for name, *arguments in whole if chosen else [["g++"], ["clang++"], ["c++"]]:
        if (path := shutil.which(name)) is None:
            continue
        command = (str(Path(path).absolute()), *arguments)
        if compiler := _identified(command, Path(path).stat().st_mtime_ns):
            return compiler
    return None


@cache
def _identified(command: tuple[str, ...], modified: int) -> Compiler | None:
    """None for a stub."""
    try:
        answer = call([*command, "--version"])
    except OSError as error:
        raise SimulationError(f"The C++ compiler {command[0]} cannot be started: {error}.") from None
    if answer.returncode and any(sign in answer.stderr + answer.stdout for sign in _STUB_SIGNS):
        return None
    version = answer.stdout.decode(errors="replace")
    return Compiler(command, version.strip().partition("\n")[0])


@cache
def processor() -> dict[str, str]:
    """What -march=native depends on."""
    found = {"machine": platform.machine(), "system": platform.system()}
    if Path("/proc/cpuinfo").exists():
        for line in Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines():
            name, _, value = (part.strip() for part in line.partition(":"))
            if name in ("model name", "model", "cpu family", "flags", "Features", "CPU part"):
                found[name] = value
    elif platform.system() == "Darwin":
        found["model name"] = call(["sysctl", "-n", "machdep.cpu.brand_string"]).stdout.decode().strip()
    return found


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
