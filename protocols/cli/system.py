"""The commands that look at the installation."""

import argparse
import shlex
from datetime import datetime
from typing import Any

from brian_events.tools import (
    PROGRAM,
    find_compiler,
    how_to_get_a_compiler,
    library_versions,
    processor,
    size_bound,
    trial_build,
    usable_cores,
    user_cache,
)


def add_commands(commands: Any) -> None:
    cache = commands.add_parser("cache", help="show or clear the compiled models")
    cache.add_argument("action", nargs="?", choices=["show", "clear"], default="show")
    cache.set_defaults(command=_cache)
    doctor = commands.add_parser("doctor", help="report the compiler, the vector path and versions")
    doctor.set_defaults(command=_doctor)


def _cache(options: argparse.Namespace) -> None:
    store = user_cache()
    if options.action == "clear":
        store.clear()
    size = sum(status.st_size for _, status in store.entries())  # with the parts that models share
    entries = [(path, status) for path, status in store.entries() if path.suffix == PROGRAM]
    print(f"{store.folder}\ncompiled models: {len(entries)}, {size / 1e6:.1f} of {size_bound() / 1e6:g} MB")
    for path, status in entries:
        used = datetime.fromtimestamp(status.st_mtime)
        print(f"  {path.stem}  {status.st_size / 1e6:.2f} MB  last used {used:%F %R}")


def _doctor(_: argparse.Namespace) -> int:
    print("versions:   ", ", ".join(f"{name} {version}" for name, version in library_versions().items()))
    print("processor:  ", f"{processor().get('model name', processor()['machine'])}, {usable_cores()} cores")
    print("cache:      ", user_cache().folder)
    if (compiler := find_compiler()) is None:
        print("compiler:    none, so runs use the slow NumPy runtime.", how_to_get_a_compiler())
        return 1
    print("compiler:   ", f"{compiler.version} ({shlex.join(compiler.command)})", flush=True)
    built = trial_build(compiler)
    print("flags:      ", " ".join(built.flags))
    print(
        "vector path:",
        f"yes, {built.lanes} lanes" if built.lanes > 1 else "no; results are the same, but slower",
    )
    return 0
