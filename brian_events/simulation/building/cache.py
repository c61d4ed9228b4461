"""The per-user store of compiled programs.

An entry is a program `<key>.bin` or a part of one `<key>.o`, and `<key>.json` with its checksum. An entry
that fails its check counts as absent.
"""

import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from platformdirs import user_cache_dir

from ...base.files import PARTIAL, atomic_write
from .processes import at_any_exit

PROGRAM = ".bin"
PART = ".o"
_DEFAULT_MEGABYTES = 200
_STALE_SECONDS = 3600


@dataclass(frozen=True)
class Compiled:
    path: Path
    content: bytes = field(repr=False)
    lanes: int
    flags: list[str]


@dataclass(frozen=True)
class Cache:
    folder: Path

    def open(self) -> None:
        """Create the folder, closed to other users, since what it holds gets executed."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = self.folder.stat()
        if hasattr(os, "getuid") and status.st_uid != os.getuid():
            raise PermissionError("it belongs to another user")
        if status.st_mode & 0o077:
            self.folder.chmod(status.st_mode & 0o700)

    def find(self, key: str, kind: str = PROGRAM) -> Compiled | None:
        path = self.folder / f"{key}{kind}"
        try:
            facts = json.loads(path.with_suffix(".json").read_bytes())
            found = Compiled(path, path.read_bytes(), facts["lanes"], facts["flags"])
            if facts["sha256"] != hashlib.sha256(found.content).hexdigest():
                return None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        with suppress(OSError):
            os.utime(path)  # The least recently used entry goes first.
        return found if os.access(path, os.X_OK) else None

    def store(
        self, key: str, content: bytes, lanes: int, flags: Sequence[str], kind: str = PROGRAM
    ) -> Compiled:
        path = self.folder / f"{key}{kind}"
        facts = {"sha256": hashlib.sha256(content).hexdigest(), "lanes": lanes, "flags": flags}
        self._shrink(size_bound() - len(content))
        with atomic_write(path, 0o700) as file:
            file.write(content)
        with atomic_write(path.with_suffix(".json"), 0o600) as file:
            file.write(json.dumps(facts).encode())
        if not os.access(path, os.X_OK) and path.exists():
            raise PermissionError("programs may not be run from it")
        return Compiled(path, content, lanes, list(flags))

    def entries(self) -> list[tuple[Path, os.stat_result]]:
        """Most recently used first."""
        found = []
        for kind in (PROGRAM, PART):
            for path in self.folder.glob("[0-9a-f]" * 32 + kind):
                with suppress(FileNotFoundError):
                    found.append((path, path.stat()))
        return sorted(found, key=lambda entry: -entry[1].st_mtime_ns)

    def clear(self) -> None:
        self._shrink(0)

    def _shrink(self, room: float) -> None:
        for path, status in self.entries():
            room -= status.st_size
            if room < 0:
                for suffix in (path.suffix, ".json", ".lock"):
                    path.with_suffix(suffix).unlink(missing_ok=True)
        for left_over in self.folder.glob(f".*{PARTIAL}"):
            with suppress(FileNotFoundError):
                if left_over.stat().st_mtime < time.time() - _STALE_SECONDS:
                    left_over.unlink()


def size_bound() -> float:
    """In bytes."""
    text = os.environ.get("BRIAN_EVENTS_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e6
    raise ValueError(f"BRIAN_EVENTS_CACHE_MB must be a number of megabytes, not {text!r}.")


def user_cache() -> Cache:
    root = os.environ.get("BRIAN_EVENTS_CACHE") or user_cache_dir("brian_events")
    return Cache(Path(root).expanduser().absolute() / "programs")


@cache
def temporary_cache() -> Cache:
    """A stand-in that lasts as long as this process."""
    folder = Path(tempfile.mkdtemp(prefix="brian_events-cache-"))
    at_any_exit(partial(shutil.rmtree, folder, ignore_errors=True))
    return Cache(folder)
