"""Progress bars, for a person who watches and never for a log."""

import sys
from typing import Any

from tqdm import tqdm

_DELAY = 2  # seconds


def is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


def progress_bar(wanted: bool) -> Any:
    return tqdm(
        desc="Simulating",
        unit=" neuron-ms",
        unit_scale=True,
        delay=_DELAY,
        mininterval=min(_DELAY, 0.5),
        leave=False,
        disable=not (wanted and is_watched()),
    )
