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

    Returns
    -------
    Result
        Of the class that was saved.

    Examples
    --------
    >>> EDFProtocol(Node(Synapse.inhibitory()), [40] * ms).run().save("edf.result")
    >>> load("edf.result").table["locking"].tolist()
    ['1:1']
    """
    content = read(as_path("path", path), limits_or_default(limits))
    if not isinstance(content, Result):
        raise ValueError(
            f"{path} holds no result. For an exported project, use protocols.load_export(folder)."
        )
    return content
