"""From the branches of a diagram to its tables. Times are in ms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.status import Status
from ..base.errors import warn
from ..base.units import column_name, column_scale
from ..experiment import Rounds, together
from ..orbits.branch.forks import FORKS
from ..orbits.diagram.survey import Survey, value_of
from ..orbits.rest.states import Rest
from ..orbits.single.cycles import NoOrbit, attempt, ends_of
from ..orbits.single.families import Family, names_in
from ..orbits.single.newton import Solution
from ..results.circuits import CircuitRhythm
from ..results.diagrams import Diagram, RestState
from ..simulation.structure import Structure
from .orbit_tables import parameter_columns, point_of
from .regimes import regimes_of

_USUAL_ENDS = (Status.AT_BOUND, Status.HOPF, Status.CLOSED_LOOP, Status.HOMOCLINIC, Status.SNIC)
_EVENTS = (Status.EVENT_GAINED, Status.EVENT_LOST)
_SAME_VALUE = 1e-4  # of the span, between two views of one bifurcation
_SAME_REST = 1e-3  # of the variables' sizes
_FOR_EXTREMES = 3  # levels tighter, whose steps are short enough to catch the tip of a spike
_SPECIAL = ("kind", "of", "period_ms", "criticality", "branch", "row")


def _with_sharp_extremes(solution: Rest | Solution) -> Rounds[Rest | Solution]:
    if isinstance(solution, Rest) or solution.bifurcation == Status.HOPF:
        return solution
    cycle = solution.cycle
    trials = cycle.trials_from(np.arange(len(cycle.states)), np.diff(cycle.borders), tighter=_FOR_EXTREMES)
    ends = yield from attempt(ends_of([trials]))
    if isinstance(ends, NoOrbit):
        return solution
    return replace(
        solution, extremes=np.array([ends.extremes.min(axis=(0, 1)), ends.extremes.max(axis=(0, 1))])
    )


def _neuron_columns(structure: Structure, solution: Rest | Solution) -> list[dict[str, float]]:
    """For each neuron. The first one's columns go without its name."""
    is_rest = isinstance(solution, Rest)
    least, greatest = [solution.values] * 2 if isinstance(solution, Rest) else solution.extremes
    found = []
    for cell, (name, place) in enumerate(zip(structure.names, structure.voltages, strict=True)):
        dim = structure.dimensions[place]
        own = f"_{name}" if cell else ""
        rate = 0.0 if is_rest else 1e3 * solution.cycle.counts[cell] / solution.cycle.period  # type: ignore[union-attr]
        found.append(
            {
                column_name(f"v_min{own}", dim): least[place] / column_scale(dim),
                column_name(f"v_max{own}", dim): greatest[place] / column_scale(dim),
                f"rate{own}_Hz": rate,
            }
        )
    return found


def _row(
    family: Family, structure: Structure, solution: Rest | Solution, point: RestState | CircuitRhythm
) -> dict[str, Any]:
    first, *others = _neuron_columns(structure, solution)
    row: dict[str, Any] = {
        "of": "rest" if isinstance(solution, Rest) else "orbit",
        **parameter_columns(family, solution),
        "stability": str(point.stability),
        "period_ms": np.nan,
        **first,
        "multiplier": np.nan,
        "growth_per_ms": np.nan,
        "bifurcation": str(point.bifurcation or ""),
        "error_ms": np.nan,
    }
    if isinstance(solution, Rest):
        row["growth_per_ms"] = solution.eigenvalues.values.real.max(initial=-np.inf) / 1e3
    else:
        row |= {
            "period_ms": solution.cycle.period,
            "multiplier": solution.multipliers.largest,
            "error_ms": solution.error,
        }
    return row | {name: value for own in others for name, value in own.items()}


def _special_row(row: pd.Series, solution: Rest | Solution, column: str) -> dict[str, Any]:
    found = {"kind": row["bifurcation"], "of": row["of"], column: row[column], "period_ms": row["period_ms"]}
    found |= {"criticality": "", "branch": row["branch"], "row": row.name}
    if isinstance(solution, Rest) and solution.bifurcation == Status.HOPF:
        found["period_ms"] = 2e3 * np.pi / solution.wave.frequency
        found["criticality"] = solution.wave.criticality
    if solution.bifurcation in (Status.HOMOCLINIC, Status.SNIC):
        found["period_ms"] = np.inf
    return found


def _special_points(
    table: pd.DataFrame, solutions: Sequence[Rest | Solution], survey: Survey, column: str
) -> pd.DataFrame:
    """Where a branch begins or ends on another, the point is listed with that other one."""
    curves = [*survey.rests, *survey.orbits]
    joints = {id(x) for curve in curves for x in (curve.solutions[0], curve.first, curve.solutions[-1])}
    # A detector changes nothing.
    left_out = ("", *(() if any(survey.rest_field.structure.spikes_act) else _EVENTS))
    tolerance = _SAME_VALUE * np.ptp(table[column].to_numpy()) if len(table) else 0
    rows: list[dict[str, Any]] = []
    for k in sorted(
        table.index[~table["bifurcation"].isin(left_out)], key=lambda k: id(solutions[k]) in joints
    ):
        found = _special_row(table.loc[k], solutions[k], column)
        if found["kind"] == Status.SNIC:  # The last orbit lies a little before its fold.
            found[column] = _nearest_fold(rows, column, found[column])
        alike = [
            x["row"]
            for x in rows
            if x["kind"] == found["kind"] and abs(x[column] - found[column]) < tolerance
        ]
        is_a_joint = id(solutions[k]) in joints and found["kind"] in (*FORKS, Status.HOPF)
        if not any(is_a_joint or _are_one(solutions[k], solutions[other]) for other in alike):
            rows.append(found)
    return pd.DataFrame(sorted(rows, key=lambda x: x["row"]), columns=[*_SPECIAL[:2], column, *_SPECIAL[2:]])


def _are_one(one: Rest | Solution, other: Rest | Solution) -> bool:
    """As where two branches of rest states cross."""
    return (
        isinstance(one, Rest)
        and isinstance(other, Rest)
        and np.allclose(one.position, other.position, rtol=0, atol=_SAME_REST)
    )


def _nearest_fold(rows: list[dict[str, Any]], column: str, value: float) -> float:
    folds = [x[column] for x in rows if (x["kind"], x["of"]) == (Status.FOLD, "rest")]
    return float(min(folds, key=lambda x: abs(x - value), default=value))


def _notes(family: Family, survey: Survey) -> list[str]:
    def at(*values: float) -> str:
        listed = ", ".join(f"{value / column_scale(family.bounds[0].dim):.6g}" for value in values)
        return f"{family.columns[0]} = {listed}"

    notes = [
        f"Searched: for rest states, by a voltage clamp; for orbits, from each Hopf point, and by at least "
        f"{survey.starts} runs at each of {at(*survey.searched)}. Doublings and other forks of stable orbits "
        f"were followed to a depth of {survey.depth}. Other branches may exist, unstable ones above all."
    ]
    for number, curve in enumerate([*survey.rests, *survey.orbits]):
        for arm, last in curve.ends:
            if arm.end not in _USUAL_ENDS and not (arm.end == Status.MEETS_BRANCH and last.bifurcation):
                notes.append(f"Branch {number} ends at {at(value_of(last))}: {arm.why_it_ends}")
    notes += [f"A branch at {at(value)} could not be begun. {why}" for value, why in survey.failures]
    if survey.undecided:
        notes.append(
            f"At {at(*sorted(survey.undecided))} most runs neither came to rest nor repeated, as in chaos."
        )
    if survey.out_of_time:
        notes.append(
            f"At {at(*sorted(survey.out_of_time))} max_duration cut runs of the search short, so a rhythm "
            "may be missing; raise it."
        )
        warn(notes[-1])
    if survey.is_cut_short:
        notes.append("There are more branches than were followed; narrow the bounds.")
    return notes


def _regime_table(family: Family, survey: Survey) -> Rounds[pd.DataFrame]:
    dim = family.bounds[0].dim
    scale = column_scale(dim)
    stem = names_in(family.keys[0])[0].replace(".", "_")
    rows = [(low / scale, high / scale, str(word)) for low, high, word in (yield from regimes_of(survey))]
    return pd.DataFrame(
        rows, columns=[column_name(f"{stem}_from", dim), column_name(f"{stem}_to", dim), "regime"]
    )


def diagram_result(family: Family, survey: Survey) -> Rounds[Diagram]:
    curves = [*survey.rests, *survey.orbits]
    solutions = [x for curve in curves for x in curve.solutions]
    numbers = [k for k, curve in enumerate(curves) for _ in curve.solutions]
    points = [point_of(family, x) for x in solutions]
    sharp = yield from together([_with_sharp_extremes(x) for x in solutions])

    structure = survey.rest_field.structure
    column = family.columns[0]
    rows = [
        {"branch": k} | _row(family, structure, x, point)
        for k, x, point in zip(numbers, sharp, points, strict=True)
    ]
    table = pd.DataFrame(
        rows or {x: [] for x in ("branch", "of", column, "stability", "period_ms", "bifurcation")}
    )
    return Diagram(
        table=table,
        status=Status.OK if rows else Status.NONE_FOUND,
        points=tuple(points),
        bifurcations=_special_points(table, solutions, survey, column),
        regimes=(yield from _regime_table(family, survey)),
        ends=tuple((str(x.down.end), str(x.up.end)) for x in curves),
        notes=tuple(_notes(family, survey)),
    )
