"""Open a saved result."""

import os
from typing import Any

from ..base.files import as_path
from ..base.limits import Limits, limits_or_default
from ..io.archive import read
from .result import Result


def load(path: str | os.PathLike[str], limits: Limits | None = None) -> Any:
    """Read back what a result's ``save`` wrote. Nothing is simulated, and no code from the file is run.

    Parameters
    ----------
    path
        The file.
    limits
        Its ``file_bytes`` bounds the unpacked size.
    """
    content = read(as_path("path", path), limits_or_default(limits))
    if not isinstance(content, Result):
        raise ValueError(
            f"{path} holds no result. For an exported project, use protocols.load_export(folder)."
        )
    return content
