"""Get a program's executable for this host: from the cache, or by compiling and linking its parts.

Each group is compiled on its own, and kept. So a new model costs only its new kinds of neuron and synapse,
and these are compiled side by side.
"""

import hashlib
import platform
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from uuid import uuid4

import brian2
import numpy as np
import sympy
from filelock import FileLock

from ...base.errors import SimulationError, warn
from ..code.program import GroupCode, Program
from ..code.trial_code import trial_code
from ..progress import compiling
from .cache import PART, PROGRAM, Cache, Compiled, size_bound, temporary_cache, user_cache
from .compiler import DRIVER, Compiler, copy_templates, processor, usable_cores
from .processes import PATIENCE, abandon, scratch_folder, uninterrupted
from .schedule import schedule_of
from .workers import generated

_Made = tuple[bytes, int, Sequence[str]]  # a file's content, the lanes of a vector, and the flags
_unusable: set[Cache] = set()


@cache
def engine_digest() -> str:
    """Of all that goes into a binary besides its groups' code and the compiler."""
    here = Path(__file__).parent
    modules = (
        "generate",
        "schedule",
        "compiler",
        "worker",
        "../code/objects",
        "../code/program",
        "../code/functions",
        "../code/random_numbers",
    )
    files = [*(here / f"{name}.py" for name in modules), *sorted((here / "templates").glob("*.*"))]
    sources = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(sources + trial_code().digest.encode()).hexdigest()


def cache_key(digest: str, compiler: Compiler) -> str:
    versions = (brian2.__version__, sympy.__version__, platform.libc_ver(), engine_digest())
    return hashlib.sha256(repr((digest, compiler, processor(), versions)).encode()).hexdigest()[:32]


def maker_of(program: Program, compiler: Compiler | None) -> str:
    """Stands for all that gives a block its output. Without a compiler, that is NumPy."""
    if compiler is None:
        return repr((program.digest, brian2.__version__, np.__version__, processor(), engine_digest()))
    return cache_key(program.digest, compiler)


@dataclass
class _Build:
    compiler: Compiler
    store: Cache
    run: str
    fault: OSError | None = None  # of the cache
    flags: Future[Compiled] = field(init=False)  # the driver, which remembers the compiler's probe

    def cached(self, digest: str, kind: str, make: Callable[[], _Made]) -> Compiled:
        key = cache_key(digest, self.compiler)
        if found := self._find(key, kind):
            return found
        with ExitStack() as stack:
            with suppress(OSError):  # The lock only saves work, since entries are published atomically.
                stack.enter_context(FileLock(self.store.folder / f"{key}.lock"))
            if found := self._find(key, kind):
                return found
            made = make()
            try:
                return self.store.store(key, *made, kind)
            except OSError as error:
                self.fault = error
                return temporary_cache().store(key, *made, kind)

    def _find(self, key: str, kind: str) -> Compiled | None:
        found = self.store.find(key, kind)
        if found is None and self.store in _unusable:
            return temporary_cache().find(key, kind)
        return found

    def _driver(self, folder: Path) -> _Made:
        flags, lanes = self.compiler.probe(folder, self.run)
        return (
            self.compiler.build(folder, ["-c", f"{DRIVER}.cpp"], f"{DRIVER}.o", flags, self.run),
            lanes,
            flags,
        )

    def _group(self, code: GroupCode, folder: Path) -> _Made:
        (folder / f"{code.name}.cpp").write_text(generated(code, self.run))
        driver = self.flags.result()
        content = self.compiler.build(
            folder, ["-c", f"{code.name}.cpp"], f"{code.name}.o", driver.flags, self.run
        )
        return content, driver.lanes, driver.flags

    def _parts(self, program: Program, folder: Path) -> list[Compiled]:
        """The driver, and then the groups."""
        longest_first = sorted(program.groups, key=lambda code: -sum(len(x.code) for x in code.phases))
        with self._threads() as pool:
            with uninterrupted():  # A pool waits only for the threads that it has finished starting.
                self.flags = pool.submit(self.cached, DRIVER, PART, lambda: self._driver(folder))
                parts = [self.flags]
                for code in longest_first:
                    parts.append(
                        pool.submit(self.cached, code.digest, PART, partial(self._group, code, folder))
                    )
            while wait(parts, PATIENCE).not_done:
                pass
            return [part.result() for part in parts]

    @contextmanager
    def _threads(self) -> Iterator[ThreadPoolExecutor]:
        """One more than there are cores, since one mostly waits for the generator."""
        pool = ThreadPoolExecutor(usable_cores() + 1)
        try:
            yield pool
        except BaseException as error:
            if not isinstance(error, Exception):  # It is an interrupt.
                abandon(self.run)
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def linked(self, program: Program) -> _Made:
        try:
            with scratch_folder() as folder:
                copy_templates(folder)
                parts = self._parts(program, folder)
                for part in parts:
                    (folder / part.path.name).write_bytes(part.content)
                (folder / "program.cpp").write_text(schedule_of(program))
                files = ["program.cpp", *(part.path.name for part in parts)]
                driver = parts[0]
                content = self.compiler.build(folder, files, "main", driver.flags, self.run)
                return content, driver.lanes, driver.flags
        except OSError as error:
            raise SimulationError(
                f"Cannot build in the temporary folder ({error}); point TMPDIR elsewhere."
            ) from None


def _warn_once(store: Cache, error: OSError) -> None:
    if store not in _unusable:
        _unusable.add(store)
        warn(
            f"The cache folder {store.folder} cannot be used ({error}), so compiled models last only until "
            "Python exits. Point BRIAN_EVENTS_CACHE at a writable folder with free space."
        )


def executable(program: Program, compiler: Compiler, run: str = "") -> Compiled:
    size_bound()  # A bad setting should fail before the compiler starts.
    store = user_cache()
    try:
        store.open()
    except OSError as error:
        _warn_once(store, error)
        store = temporary_cache()
    build = _Build(compiler, store, run or uuid4().hex)

    def make() -> _Made:
        with compiling():
            return build.linked(program)

    found = build.cached(program.digest, PROGRAM, make)
    if build.fault is not None:
        _warn_once(store, build.fault)
    return found


def write_sources(program: Program, folder: Path) -> None:
    """For a project of its own, in which compiling program.cpp alone gives the executable."""
    folder.mkdir()
    copy_templates(folder)
    for code in program.groups:
        (folder / f"{code.name}.cpp").write_text(generated(code))
    names = [DRIVER, *(code.name for code in program.groups)]
    includes = "".join(f'#include "{name}.cpp"\n' for name in names)
    (folder / "program.cpp").write_text(includes + schedule_of(program))
