"""From a saved result or an exported project back to its protocol."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..base import checks
from ..base.files import as_path
from ..base.limits import Limits, limits_or_default
from ..io.archive import read
from ..io.codec import Unsaved
from ..results.result import Recipe, Result
from ..simulation.export.project import MANIFEST, read_project
from ..simulation.outcome import Outcome
from ..simulation.run.accuracy import simulate
from ..simulation.settings import make_settings
from ..simulation.trials import Trials
from .arguments import made_with
from .protocol import Protocol, carry_out, is_built_in
from .rounds import is_pilot


def _descendants(kind: Any) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def _kind_of(recipe: Recipe) -> type:
    """Only classes that are defined already are looked at, so a file cannot have a module imported."""
    is_ours = not recipe.module
    named = [x for x in _descendants(Protocol) if x.__name__ == recipe.name and is_built_in(x) == is_ours]
    if not named and is_ours:
        raise ValueError(f"This result came from {recipe.name}, not from a protocol.")
    if not named:
        raise ValueError(
            f"This came from your own protocol {recipe.name} in {recipe.module}; import or define it first."
        )
    from_its_module = [x for x in named if x.__module__ == recipe.module]
    return (from_its_module or named)[-1]  # A notebook may have defined it several times.


def _check_was_saved(recipe: Recipe) -> None:
    for name, value in recipe.arguments.items():
        if isinstance(value, dict):
            value = tuple(value.values())
        for item in value if isinstance(value, tuple) else [value]:
            if isinstance(item, Unsaved):
                raise ValueError(
                    f"{name} was {item.text}, which a file cannot hold; make the {recipe.name} yourself."
                )


def _rebuilt(recipe: Recipe | None) -> Protocol[Any]:
    if recipe is None:
        raise ValueError("This result came from elsewhere, not from a protocol.")
    kind = _kind_of(recipe)
    _check_was_saved(recipe)
    nested = {name: _rebuilt(x) for name, x in recipe.arguments.items() if isinstance(x, Recipe)}
    return made_with(kind, recipe.arguments | nested)


def protocol_of(result: Result) -> Protocol[Any]:
    """Rebuild the protocol that made a result, with its model and arguments.

    Parameters
    ----------
    result
        Of a run, or loaded from a file.

    Returns
    -------
    Protocol
        Ready to be run or changed.

    Examples
    --------
    >>> protocol_of(EDFProtocol(Node(Synapse.inhibitory()), [40] * ms).run()).periods
    array([40.]) * msecond
    """
    checks.instance("result", result, Result, "a result, as returned by run() or load()")
    return _rebuilt(result.provenance.recipe)


def repeat(result: Result, **options: Any) -> Any:
    """Run a result's protocol again, with the same settings and seed.

    Parameters
    ----------
    result
        Of a run, or loaded from a file.
    **options
        For ``run``. They replace the saved ones.

    Returns
    -------
    Result
        The new one.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), [40] * ms).run()
    >>> repeat(edf, accuracy=0.0001 * ms).table["onset_ms"].round(3).tolist()
    [12.678]
    """
    return protocol_of(result).run(**result.provenance.settings | options)


def load_export(folder: str | os.PathLike[str], limits: Limits | None = None) -> Any:
    """The result of a project that ``export`` wrote and ``make`` has run.

    Small runs that depend on that output, such as those that refine ``t_min``, are simulated here.

    Parameters
    ----------
    folder
        Of the project.
    limits
        As for ``run``.

    Returns
    -------
    Result
        As ``run`` would have given it.

    Examples
    --------
    >>> import subprocess
    >>> folder = StimulusProtocol(Node(Synapse.inhibitory()), times=[0] * ms).export("project")
    >>> _ = subprocess.run(["make", "-C", folder], check=True, capture_output=True)
    >>> load_export(folder).table["time_ms"].round(2).tolist()
    [12.65]
    """
    project = as_path("folder", folder)
    if not (project / MANIFEST).is_file():
        raise FileNotFoundError(f"folder {project} has no {MANIFEST}, so export() did not write it.")
    provenance = read(project / MANIFEST, limits_or_default(limits))
    settings = make_settings(**provenance.settings | {"target": "auto"}, limits=limits)
    unread = True

    def answer(requests: list[Trials]) -> list[Outcome]:
        nonlocal unread
        if is_pilot(requests) or not unread:
            return simulate(requests, settings)
        unread = False
        return simulate(requests, settings, partial(read_project, project))

    return carry_out(_rebuilt(provenance.recipe), settings, answer)
