"""From a saved result or an exported project back to its protocol."""

import os
from typing import Any

from brian_events import Limits, _checks
from brian_events._files import as_path
from brian_events._limits import limits_or_default
from brian_events.analysis._result import Recipe, Result
from brian_events.simulation._circuit import Outcome, Trials, is_pilot
from brian_events.simulation._engine import follow, simulate
from brian_events.simulation._export import read_project
from brian_events.storage._archive import read

from ._protocol import MANIFEST, Protocol, make_settings


def _rebuilt(recipe: Recipe | None) -> Protocol[Any]:
    known: dict[str, Any] = {kind.__name__: kind for kind in Protocol.__subclasses__()}
    if recipe is None or recipe.name not in known:
        raise ValueError(
            f"This result came from {recipe.name if recipe else 'elsewhere'}, not from a protocol."
        )
    nested = {name: _rebuilt(x) for name, x in recipe.arguments.items() if isinstance(x, Recipe)}
    return known[recipe.name](**recipe.arguments | nested)


def protocol_of(result: Result) -> Protocol[Any]:
    """The protocol that made a result, with its model and arguments."""
    _checks.instance("result", result, Result, "a result, as returned by run() or load()")
    return _rebuilt(result.provenance.recipe)


def repeat(result: Result, **options: Any) -> Any:
    """Run a result's protocol again with the same settings. `options` for ``run`` override them."""
    return protocol_of(result).run(**result.provenance.settings | options)


def load_export(folder: str | os.PathLike[str], limits: Limits | None = None) -> Any:
    """The result of a project that ``export`` wrote and ``make`` has run.

    Small runs that depend on that output, such as those that refine ``t_min``, are simulated here.
    """
    project = as_path("folder", folder)
    if not (project / MANIFEST).is_file():
        raise FileNotFoundError(f"folder {project} has no {MANIFEST}, so export() did not write it.")
    provenance = read(project / MANIFEST, limits_or_default(limits))
    protocol = _rebuilt(provenance.recipe)
    settings = make_settings(**provenance.settings | {"target": "auto"}, limits=limits)
    unread = True

    def answer(requests: list[Trials]) -> list[list[Outcome]]:
        nonlocal unread
        if is_pilot(requests) or not unread:
            return simulate(requests, settings)
        unread = False
        return simulate(requests, settings, lambda batches, _: read_project(batches, project))

    return protocol._finish(follow(protocol._course(settings), answer))
