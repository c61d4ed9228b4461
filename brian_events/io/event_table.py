"""Event times from a table: our own layouts, and Clampfit's event tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.recorded.recording import Recording
from .columns import (
    NUMBERING,
    TableOptions,
    account_for_unused,
    find_table,
    named_columns,
    scale_of,
    without_unit,
)
from .text_table import Table, tidy

KINDS = ("input", "output", "perturbation")
ROLES = (*KINDS, "trial", "kind", "time")
_TIMED = {word: kind for kind in KINDS for word in (kind, f"{kind}s")}
_FILLERS = {"time", "times", "in", "event", "events", "onset", "onsets", "start", "at"}
_TRIALS = {"trial", "sweep", "trace", "episode", "segment", "repeat", "repetition"}
_OTHER_UNITS = {"min", "minutes", "h", "hours", "ns", "samples", "frames", "ticks"}
_CLAMPFIT_START = ["event", "start", "time"]
_WANTED = "Use 'input_ms, output_ms' or 'kind, time_ms', and optionally 'trial'; or name yours with columns=."


def _role(title: str) -> str | None:
    words, _ = without_unit(title)
    rest = set(words[1:]) - _OTHER_UNITS
    if not words:
        return None
    if words[0] in _TIMED and rest <= _FILLERS:
        return _TIMED[words[0]]
    if words[0] in _TRIALS and rest <= NUMBERING:
        return "trial"
    if words in (_CLAMPFIT_START, ["spike", "time"], ["spike", "times"]):
        return "output"
    if " ".join(words) in ("kind", "event", "type", "event type", "event kind"):
        return "kind"
    return (
        "time"
        if {"t", "time", "times"} & set(words) and set(words) - _OTHER_UNITS <= _FILLERS | {"t"}
        else None
    )


def _recognised(header: list[str], given: Mapping[str, int], ignore: Sequence[str]) -> list[tuple[str, int]]:
    """The roles and columns that the titles tell, besides those that the user has given."""
    ignored = set(map(tidy, ignore))
    free = [k for k, title in enumerate(header) if k not in given.values() and tidy(title) not in ignored]
    return [(role, k) for k in free if (role := _role(header[k])) and role not in given]


def _roles(header: list[str], named: Mapping[str, str], ignore: Sequence[str]) -> dict[str, int] | None:
    """The columns by role, if this row is a header."""
    if (given := named_columns(header, named)) is None:
        return None
    found = _recognised(header, given, ignore)
    roles = dict(found) | given
    wide = "output" in roles and ("input" in roles or bool(without_unit(header[roles["output"]])[1] or given))
    if not (wide or {"kind", "time"} <= set(roles)):
        return None
    if len(dict(found)) < len(found):
        titles = ", ".join(header[k] for _, k in found)
        raise ValueError(
            f"its header {titles} names a column twice. Keep one, or choose with columns= and ignore=."
        )
    return {role: k for role, k in roles.items() if role not in (("kind", "time") if wide else KINDS)}


def _clampfit(table: Table, rows: pd.DataFrame, roles: dict[str, int]) -> tuple[pd.DataFrame, list[str]]:
    """The events that were accepted, and the columns of their other measurements."""
    titles = [tidy(title) for title in table.header]
    if "output" not in roles or without_unit(titles[roles["output"]])[0] != _CLAMPFIT_START:
        return rows, []
    if "state" in titles and (dropped := rows[titles.index("state")].isin(["r", "s"])).any():
        table.notes.append(
            f"{dropped.sum()} events that Clampfit marks as rejected or suppressed were left out."
        )
        rows = rows[~dropped]
    return rows, [title for title in table.header if without_unit(title)[1]]


def _by_kind(rows: pd.DataFrame, roles: dict[str, int], times: dict[str, pd.Series]) -> dict[str, pd.Series]:
    if "time" not in times:
        return times
    labels = rows[roles["kind"]].astype(object).where(times["time"].notna())
    kinds = labels.map(_TIMED)
    if (wrong := times["time"].notna() & kinds.isna()).any():
        label = labels[line := wrong.idxmax()]
        raise ValueError(
            f"line {line} has the kind {'' if pd.isna(label) else label!r}. Use {', '.join(KINDS)}."
        )
    return {kind: times["time"].where(kinds == kind) for kind in KINDS}


def _known(times: np.ndarray) -> Quantity:
    return times[np.isfinite(times)] * ms


def _check_has_inputs_once(roles: Mapping[str, int], inputs: Quantity | None) -> None:
    has_inputs = "input" in roles or "kind" in roles
    if has_inputs and inputs is not None:
        raise ValueError("it holds its own inputs; leave out inputs=.")
    if not has_inputs and inputs is None and "perturbation" not in roles:
        raise ValueError("it holds no inputs. Give their times with inputs= (or --inputs).")


def _recording(times: Mapping[str, np.ndarray], inputs: Quantity | None, notes: list[str]) -> Recording:
    own = {kind: _known(column) for kind, column in times.items()}
    given = () if inputs is None else inputs
    return Recording(own.get("input", given), own["output"], own.get("perturbation", ()), notes=notes)


def _scale(title: str, unit: float | None) -> float:
    unknown = "".join(_OTHER_UNITS & set(without_unit(title)[0]))
    return scale_of(title, unit, unknown)


def _trials(
    rows: pd.DataFrame, roles: dict[str, int], times: dict[str, pd.Series]
) -> tuple[np.ndarray, pd.Index]:
    """For each row the position of its trial, or -1 if it has no times; and the trials' labels."""
    present = pd.DataFrame(times).notna().any(axis=1)
    if not present.any():
        raise ValueError("it has a header but no event times.")
    labels = rows[roles["trial"]] if "trial" in roles else pd.Series(0, index=rows.index)
    if (blank := present & labels.isna()).any():
        raise ValueError(f"line {blank.idxmax()} has no trial. Fill that column in every row.")
    return pd.factorize(labels.where(present))


def read_event_table(path: Path, options: TableOptions, inputs: Quantity | None) -> list[Recording]:
    named = options.named
    ignore = options.ignore
    table = find_table(path, options, lambda header: _roles(header, named, ignore) is not None, _WANTED)
    roles = _roles(table.header, named, ignore) or {}
    _check_has_inputs_once(roles, inputs)
    timed = {role: k for role, k in roles.items() if role in (*KINDS, "time")}
    scales = {role: _scale(table.header[k], options.unit) for role, k in timed.items()}
    rows, measured = _clampfit(table, table.read(list(timed.values())), roles)
    times = _by_kind(rows, roles, {role: rows[k] * scales[role] for role, k in timed.items()})
    trials, distinct = _trials(rows, roles, times)
    account_for_unused(
        table,
        rows,
        roles.values(),
        [*ignore, *measured],
        times.get("input", times["output"]),
        trials,
        "trial",
    )

    written = table.as_written(roles["trial"]) if "trial" in roles else {}
    names = [written.get(x, str(x)) for x in distinct]
    order = np.argsort(trials, kind="stable")
    edges = np.searchsorted(trials[order], np.arange(len(names) + 1))
    columns = {k: x.to_numpy()[order] for k, x in times.items()}
    del rows, times, trials, order  # a large file would be held three times over
    recordings = []
    for k in sorted(range(len(names)), key=lambda k: (len(names[k]), names[k])):
        own = {kind: column[edges[k] : edges[k + 1]] for kind, column in columns.items()}
        try:
            recordings.append(_recording(own, inputs, table.notes))
        except ValueError as error:
            raise ValueError(f"in trial {names[k]!r}, {error}" if "trial" in roles else str(error)) from None
    return recordings
