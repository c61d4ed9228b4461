"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any


def optional(module: str, extra: str, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ValueError(
            f"reading {what} needs {package}. Install it with pip install {package}, or as this package's "
            f"extra [{extra}]."
        ) from None
