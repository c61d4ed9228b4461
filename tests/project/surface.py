"""List the public surface. `python -m tests.project.surface FILE` pins it for a release.

Each name comes with its parameters: "=" marks a default, and "by name" one that cannot be given by position.
"""

import argparse
import inspect
import json
import sys
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

from brian_events.protocols.cli import analyze, simulate, system

PUBLIC = (
    "brian_events",
    "brian_events.analysis",
    "brian_events.experiment",
    "brian_events.plotting",
    "protocols",
)


def _spelled(parameter):
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    default = "" if parameter.default is parameter.empty else "="
    how = " by name" if parameter.kind is parameter.KEYWORD_ONLY else ""
    return stars + parameter.name + default + how


def _parameters(item):
    """None for what cannot be called."""
    is_ours = getattr(item, "__module__", "").startswith("brian_events")
    if not (is_ours and callable(item)):
        return None
    if inspect.isclass(item) and issubclass(item, BaseException | str):
        return None
    return [_spelled(x) for x in inspect.signature(item).parameters.values() if x.name != "self"]


def _members(item):
    if inspect.ismodule(item):
        own = [n for n, x in vars(item).items() if getattr(x, "__module__", None) == item.__name__]
    elif inspect.isclass(item):
        ours = [kind for kind in item.__mro__ if kind.__module__.startswith("brian_events")]
        own = [name for kind in ours for name in vars(kind)]
        own += [field.name for field in fields(item)] if is_dataclass(item) else []
    else:
        own = []
    return sorted({name for name in own if not name.startswith("_")})


def names():
    found = {}
    for module in map(import_module, PUBLIC):
        prefix = "protocols" if module.__name__.endswith("protocols") else module.__name__
        for name in module.__all__:
            item = getattr(module, name)
            found[f"{prefix}.{name}"] = _parameters(item)
            for member in _members(item):
                value = getattr(item, member, None)
                is_routine = inspect.isroutine(value)
                found[f"{prefix}.{name}:{member}"] = _parameters(value) if is_routine else None
    return found


def flags():
    """Of each subcommand of the command line."""
    commands = argparse.ArgumentParser().add_subparsers()
    for module in (simulate, analyze, system):
        module.add_commands(commands)
    return {name: sorted(parser._option_string_actions) for name, parser in commands.choices.items()}


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in names().items()]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
