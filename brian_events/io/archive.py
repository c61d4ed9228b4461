"""One ZIP file for a result: a JSON document, and NumPy arrays without pickle."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..base.files import as_path, atomic_write
from ..base.limits import Limits, enforce
from .codec import decode, encode

_FORMAT = "brian_events"
_VERSION = 4
_DOCUMENT = "result.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, AttributeError)
# What zipfile and NumPy make of absurd sizes and flags.
_DAMAGE_DEEP_DOWN = (RuntimeError, MemoryError, OSError)


def save(content: Any, path: str | os.PathLike[str]) -> None:
    with (
        atomic_write(as_path("path", path)) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        written: set[str] = set()

        def put_array(array: np.ndarray) -> str:
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            name = f"arrays/{hashlib.sha256(buffer.getbuffer()).hexdigest()[:24]}.npy"
            if name not in written:
                written.add(name)
                archive.writestr(name, buffer.getvalue(), compresslevel=1)
            return name

        document = {"format": _FORMAT, "version": _VERSION, "content": encode(content, put_array)}
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))


def read(path: Path, limits: Limits) -> Any:
    def damaged(error: Exception) -> ValueError:
        return ValueError(
            f"Cannot load {path}: it is cut short, damaged or not a brian_events result ({error}). "
            "Copy or save it again."
        )

    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
        except _DAMAGE + _DAMAGE_DEEP_DOWN as error:
            raise damaged(error) from None
        size = sum(entry.file_size for entry in archive.infolist())
        enforce(limits, "file_bytes", size, "bytes once unpacked", "Check that this is the file you meant.")
        try:
            document = json.loads(archive.read(_DOCUMENT))
            if document["format"] != _FORMAT:
                raise ValueError(f"its format is {document['format']!r}")
            if document["version"] <= _VERSION:
                return decode(
                    document["content"],
                    lambda name: np.load(io.BytesIO(archive.read(name)), allow_pickle=False),
                )
        except _DAMAGE + _DAMAGE_DEEP_DOWN as error:
            raise damaged(error) from None
    raise ValueError(
        f"Cannot load {path}: it has format version {document['version']}, and this release reads up to "
        f"{_VERSION}. Upgrade brian_events to a newer release."
    )
