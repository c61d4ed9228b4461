"""The versions that a result depends on."""

import platform
from functools import cache
from importlib import import_module

__version__ = "0.4.0"


@cache
def library_versions() -> dict[str, str]:
    libraries = {name: import_module(name).__version__ for name in ("brian2", "numpy", "scipy", "pandas")}
    return {"brian_events": __version__, "python": platform.python_version(), **libraries}
