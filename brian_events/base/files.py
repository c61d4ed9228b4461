"""Writing that leaves either the old file or the whole new one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

from . import checks

PARTIAL = ".partial"


def as_path(name: str, value: Any) -> Path:
    checks.instance(name, value, (str, os.PathLike), "a path")
    return Path(value).expanduser()


def check_destination(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if path.exists() and not path.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file. Give a file name.")


@contextmanager
def atomic_write(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    path = path.resolve()
    check_destination(path)
    draft = path.with_name(f".{uuid4().hex}{PARTIAL}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(name: str, folder: Any) -> Iterator[tuple[Path, Path]]:
    """A draft, and the new or empty folder that its content moves to if all goes well."""
    destination = as_path(name, folder).resolve()
    if destination.exists() and (destination.is_file() or any(destination.iterdir())):
        raise FileExistsError(f"{name} {destination} is not empty; choose a new one.")
    draft = destination.with_name(f".{destination.name}-{uuid4().hex[:8]}")
    try:
        draft.mkdir(parents=True)
        yield draft, destination
        if destination.exists():
            for item in list(draft.iterdir()):
                item.rename(destination / item.name)
        else:
            draft.rename(destination)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
