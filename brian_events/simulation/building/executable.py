"""Get a program's executable for this host: from the cache, or by generating and compiling it."""

import hashlib
import platform
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import brian2
import sympy
from filelock import FileLock
from tqdm import tqdm

from ...base.errors import SimulationError, warn
from ..code.program import Program
from ..progress import is_watched
from .cache import Cache, Executable, size_bound, temporary_cache, user_cache
from .compiler import Compiler, processor
from .processes import ask_worker, scratch_folder, uninterrupted

_unusable: set[Cache] = set()


@cache
def _generator_digest() -> str:
    here = Path(__file__).parent
    modules = ("generate.py", "compiler.py", "worker.py", "../code/objects.py", "../code/program.py")
    files = [*(here / name for name in modules), *sorted((here / "templates").glob("*.*"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def cache_key(program: Program, compiler: Compiler) -> str:
    versions = (brian2.__version__, sympy.__version__, platform.libc_ver(), _generator_digest())
    return hashlib.sha256(repr((program.digest, compiler, processor(), versions)).encode()).hexdigest()[:32]


def _compile(program: Program, compiler: Compiler, run: str) -> tuple[bytes, int, tuple[str, ...]]:
    try:
        with scratch_folder() as folder, scratch_folder() as beside:
            with ThreadPoolExecutor(1) as pool:
                with uninterrupted():
                    probing = pool.submit(compiler.probe, beside, run)
                ask_worker(program, folder, run)
                flags, lanes = probing.result()
            compiler.build(folder, flags, run)
            return (folder / "main").read_bytes(), lanes, flags
    except OSError as error:
        raise SimulationError(
            f"Cannot build in the temporary folder ({error}); point TMPDIR elsewhere."
        ) from None


def _stand_in(store: Cache, error: OSError) -> Cache:
    if store not in _unusable:
        _unusable.add(store)
        warn(
            f"The cache folder {store.folder} cannot be used ({error}), so compiled models last only until "
            "Python exits. Point BRIAN_EVENTS_CACHE at a writable folder with free space."
        )
    return temporary_cache()


def executable(program: Program, compiler: Compiler, run: str = "", announce: bool = False) -> Executable:
    key, store = cache_key(program, compiler), user_cache()
    size_bound()  # a bad setting should fail before the compiler starts
    try:
        store.open()
    except OSError as error:
        store = _stand_in(store, error)
    if found := store.find(key) or (temporary_cache().find(key) if store in _unusable else None):
        return found
    with ExitStack() as stack:
        if announce and is_watched():
            stack.enter_context(tqdm(bar_format="Compiling this model's structure, once...", leave=False))
        with suppress(OSError):  # the lock only saves work: entries are published atomically
            stack.enter_context(FileLock(store.folder / f"{key}.lock"))
        if found := store.find(key):
            return found
        built = _compile(program, compiler, run)
        try:
            return store.store(key, *built)
        except OSError as error:
            return _stand_in(store, error).store(key, *built)
