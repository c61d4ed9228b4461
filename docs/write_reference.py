"""Write api.md from the docstrings. Run it with `make reference`."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from brian2 import Quantity
from brian_events._units import shown
from brian_events.analysis._result import Provenance, Result, TracedResult
from brian_events.simulation._embedding import BrianObjects

import brian_events
import protocols
from brian_events import plotting

PAGE = Path(__file__).with_name("api.md")
_RETURNED = (Result, TracedResult, Provenance, BrianObjects)


def _default(value: Any) -> str:
    if isinstance(value, Quantity):
        return shown(value).replace(" ", "*")
    if isinstance(value, brian_events.Neuron):
        return f"{value.name}()"
    return f"{type(value).__name__}()" if dataclasses.is_dataclass(value) else repr(value)


class _Unquoted(str):
    """A signature prints its defaults by `repr`."""

    __repr__ = str.__str__


def _signature(item: Any) -> str:
    made = {}
    if dataclasses.is_dataclass(item):
        made = {f.name: f.default_factory() for f in dataclasses.fields(item) if callable(f.default_factory)}
    parameters = []
    for p in inspect.signature(item).parameters.values():
        if p.name != "self":
            default = p.empty if p.default is p.empty else _Unquoted(_default(made.get(p.name, p.default)))
            parameters.append(p.replace(annotation=p.empty, default=default))
    return str(inspect.Signature(parameters))


def _markdown(docstring: str) -> str:
    summary, *sections = re.split(r"\n(\w+)\n-+\n", docstring.replace("``", "`"))
    parts = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        else:
            entries = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", body, flags=re.MULTILINE)
            parts += [
                f"{title}:",
                "\n".join(f"- `{name}`: {' '.join(text.split())}" for name, text in entries),
            ]
    return "\n\n".join(parts)


def _entry(name: str, item: Any) -> Iterator[str]:
    yield f"### {name}"
    docstring = inspect.getdoc(item) or ""
    only_returned = inspect.isclass(item) and (
        issubclass(item, BaseException) or "\nAttributes\n" in docstring
    )
    if not (only_returned or inspect.isabstract(item)):
        yield f"`{name}{_signature(item)}`"
    yield _markdown(docstring)
    for member in vars(item) if inspect.isclass(item) else ():
        value = getattr(item, member, None)
        if not member.startswith("_") and (inspect.isroutine(value) or isinstance(value, property)):
            yield f"#### `{name}.{member}{'' if isinstance(value, property) else _signature(value)}`"
            yield _markdown(inspect.getdoc(value) or "")


def reference() -> str:
    parts = ["# API reference", "Made from the docstrings by `make reference`. Every other name is private."]
    for module in (brian_events, protocols, plotting):
        parts.append(f"## `{module.__name__}`")
        parts += [text for name in sorted(module.__all__) for text in _entry(name, getattr(module, name))]
    parts += ["## Types that are only returned", "Their attributes are public, and their names are not."]
    return "\n\n".join(parts + [text for kind in _RETURNED for text in _entry(kind.__name__, kind)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
