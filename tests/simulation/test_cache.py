import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from brian2 import ms

from brian_events import ResultWarning
from brian_events.simulation.building import cache, executable
from brian_events.simulation.building.compiler import Compiler
from brian_events.simulation.code.program import Program
from protocols import EDFProtocol, EPRCProtocol, RingProtocol

from ..common import INH, PROBE, in_ms, output_of, ring_of, start_python
from .support import DELAY, SCRIPT, alive, compiler_script, quick_delay, running_below, wait_for


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Counts the compiler's runs whose command holds a word; by default those that link a model."""
    log = tmp_path / "calls"
    monkeypatch.setenv("CXX", str(compiler_script(tmp_path, f'echo "$@" >> "{log}"\nexec g++ "$@"')))
    return lambda word="program.cpp": log.read_text().count(word)


@pytest.mark.slow
def test_two_processes_build_once(empty_cache, builds, tmp_path):
    processes = [start_python(SCRIPT, tmp_path) for _ in range(2)]
    assert [float(output_of(process)) for process in processes] == [DELAY] * 2
    assert builds() == 1


@pytest.mark.slow
def test_two_threads_build_once(empty_cache, builds):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: quick_delay(), range(2))) == [DELAY] * 2
    assert builds() == 1


@pytest.mark.slow
def test_a_new_structure_compiles_only_its_new_groups(empty_cache, builds):
    """An eDF, a ring and a perturbed node have one kind of neuron, and two of synapse."""
    EDFProtocol(INH, [40] * ms).run()
    EPRCProtocol(INH, PROBE, [7] * ms).run()
    assert in_ms(RingProtocol(ring_of("II")).run().period) == pytest.approx(25.4926, abs=0.001)
    compiled = [builds(word) for word in ("probe.cpp", "-c neurons", "-c inputs", "-c trials", "program.cpp")]
    assert compiled[1:] == [1, 2, 1, 2]
    assert compiled[0] <= 4  # The probe tries four sets of flags at the most, and is not repeated.


@pytest.mark.slow
def test_a_build_killed_half_way(empty_cache, tmp_path):
    process = start_python(SCRIPT, tmp_path, TMPDIR=tmp_path)
    children = wait_for(lambda: running_below(process, "-c neurons"))
    process.kill()
    for child in alive(children):
        child.kill()
    process.communicate()
    assert not list(empty_cache.glob("*.bin"))
    assert quick_delay() == DELAY


@pytest.mark.slow
def test_a_truncated_binary_in_a_private_folder_with_spaces_and_accents(tmp_path, monkeypatch):
    folder = tmp_path / "l'été $HOME à moi"
    folder.mkdir()
    monkeypatch.setenv("BRIAN_EVENTS_CACHE", str(folder))
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    assert quick_delay() == DELAY
    assert (folder / "programs").stat().st_mode & 0o777 == 0o700
    (binary,) = folder.glob("programs/*.bin")
    size = binary.stat().st_size
    os.truncate(binary, size // 2)
    assert quick_delay() == DELAY
    assert binary.stat().st_size > size // 2


@pytest.mark.slow
@pytest.mark.parametrize("code", [errno.EROFS, errno.ENOSPC])
def test_a_read_only_or_full_cache(code, empty_cache, monkeypatch):
    # Permission bits do not stop the root user, so the system's refusal is staged.
    def refusing(name, flags, *arguments, **options):
        if flags & os.O_CREAT and Path(name).parent == empty_cache:
            raise OSError(code, os.strerror(code))
        return real_open(name, flags, *arguments, **options)

    real_open = os.open
    monkeypatch.setattr(os, "open", refusing)
    with pytest.warns(ResultWarning, match=f"{os.strerror(code)}.*BRIAN_EVENTS_CACHE"):
        assert quick_delay() == DELAY
    assert not list(empty_cache.iterdir())


@pytest.mark.slow
def test_a_cache_that_cannot_be_created(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BRIAN_EVENTS_CACHE", str(tmp_path / "file"))
    with pytest.warns(ResultWarning, match="cannot be used"):
        assert quick_delay() == DELAY


def test_the_least_recently_used_program_makes_room(empty_cache, monkeypatch):
    monkeypatch.setenv("BRIAN_EVENTS_CACHE_MB", "0.0025")
    store = cache.user_cache()
    store.open()
    for age, letter in enumerate("ab"):
        os.utime(store.store(letter * 32, bytes(1000), True, ()).path, (age, age))
    store.find("a" * 32)
    store.store("c" * 32, bytes(1000), True, ())
    assert sorted(path.name[0] for path in empty_cache.glob("*.bin")) == ["a", "c"]


def test_the_key_covers_method_compiler_processor_and_versions(monkeypatch):
    program, compiler = Program((), "rk4").digest, Compiler((shutil.which("g++"),), "12")
    keys = [executable.cache_key(x, compiler) for x in (program, Program((), "rk2").digest)]
    keys.append(executable.cache_key(program, Compiler(compiler.command, "13")))
    for name, value in (("processor", lambda: {"flags": "sse2"}), ("brian2.__version__", "9")):
        monkeypatch.setattr(f"{executable.__name__}.{name}", value)
        keys.append(executable.cache_key(program, compiler))
    assert len(set(keys)) == 5
