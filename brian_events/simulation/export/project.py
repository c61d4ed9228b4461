"""Write a round of trials as a C++ project that needs no Python, and read its output back.

The project lists its own trials, so reading it does not depend on how a later release would pack them.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import SimulationError, warn
from ...base.units import Floats
from ..building.compiler import BASE_FLAGS, FAST_FLAGS, SAFE_FLAGS
from ..building.executable import write_sources
from ..code.block import Output
from ..code.records import RecordForm
from ..code.stepping import START
from ..code.writer import own
from ..run.accuracy import distinct, first_jobs
from ..run.batch import samples_by_cell
from ..run.cohort import Cohort
from ..run.end_states import Ended
from ..run.engine import block_width, check_traces, make_batches, run_jobs
from ..run.job import Job
from ..run.ranges import movement
from ..run.trains import Trains
from ..settings import Settings
from ..trials import Trials, digest_of
from .finished import Finished, Part, read_output, timings
from .version_one import read_version_one
from .version_two import parts_of_version_two

MANIFEST = "protocol.zip"
_CONTENTS = "trials.json"
_NO_END = 1e18  # attempts
_SHARES = 16
_MAKEFILE = f"""# make -j builds the programs and runs every input. protocols.load_export reads the outputs.
FAST = {" ".join(FAST_FLAGS)}
WORKS = $(shell echo 'int main() {{}}' | $(CXX) $(FAST) -x c++ -o /dev/null - 2>/dev/null && echo yes)
CXXFLAGS ?= $(if $(WORKS),$(FAST),{" ".join(SAFE_FLAGS)})
OUTPUTS = $(patsubst %.in,%.out,$(wildcard program*/*.in))

all: $(OUTPUTS)

%/main: %/program.cpp
\tcd $* && $(CXX) {" ".join(BASE_FLAGS)} $(CXXFLAGS) program.cpp -o main

.SECONDEXPANSION:
%.out: %.in $$(@D)/main
\t$(@D)/main < $< > $@.partial && mv $@.partial $@

clean:
\trm -f program*/main program*/*.out program*/*.partial

.PHONY: all clean
.SECONDARY:
"""


def _fingerprint(job: Job) -> str:
    return f"{digest_of(job.plan)} {job.precision.level} {job.traced}"


def _timing(job: Job) -> np.ndarray:
    return np.concatenate(
        [timings(job).ravel(), job.plan.longest, *(np.asarray(x.times) * 1e3 for x in job.plan.stimuli)]
    )


def write_project(requests: list[Trials], settings: Settings, folder: Path) -> None:
    """Nothing judges a run in the project, so every trial runs to its limit."""
    jobs = [job for group in first_jobs(list(distinct(requests).values()), settings) for job in group]
    numbers = {job: k for k, job in enumerate(jobs)}
    batches = make_batches(jobs)
    blocks = []
    check_traces(sum(batch.cells * batch.looks.limit @ batch.traced for batch in batches), settings)
    programs = list(dict.fromkeys(batch.program for batch in batches))
    for number, program in enumerate(programs):
        write_sources(program, folder / f"program{number}")
    written = [0] * len(programs)  # blocks of each
    for batch in batches:
        number = programs.index(batch.program)
        batch.looks.begin_at(batch.looks.limit)
        for trials, block in batch.blocks(block_width(batch, _SHARES), np.inf, _NO_END):
            data = block.encode()
            (folder / f"program{number}" / f"block{written[number]}.in").write_bytes(data)
            blocks.append(
                {
                    "file": [number, written[number]],
                    "sha256": hashlib.sha256(data).hexdigest(),
                    "trials": [
                        (numbers[batch.jobs[batch.job_of[k]]], int(batch.index[k]), batch.looks.late[k])
                        for k in trials
                    ],
                    "members": batch.form.members,
                    "memory": batch.room,
                }
            )
            written[number] += 1
    contents = {
        "version": 3,
        "jobs": [
            {
                "fingerprint": _fingerprint(job),
                "program": job.layout.program.digest,
                "cells": len(job.plan.wiring.cells),
                "timing": _timing(job).tolist(),
                "is_twin": job.is_twin,
                "traced": [[x.label, x.cell] for x in job.layout.traced],
            }
            for job in jobs
        ],
        "programs": [[{"constants": g.constants, "state": g.state} for g in x.groups] for x in programs],
        "blocks": blocks,
    }
    (folder / _CONTENTS).write_text(json.dumps(contents))
    (folder / "Makefile").write_text(_MAKEFILE)


def _limits_in(job: Job, timing: np.ndarray) -> np.ndarray:
    return timing[timings(job).size :][: len(job.plan.longest)]


def _agree(job: Job, listed: np.ndarray, timing: np.ndarray) -> bool:
    """The limit of a trial that is judged may differ, since a release can choose it anew."""
    if len(listed) != len(timing):
        return False
    if job.plan.until is not None and (job.plan.first < job.plan.longest).all():
        _limits_in(job, listed)[:] = job.plan.longest
    return bool(np.allclose(listed, timing, 1e-9, 1e-6))


def _model_names(constants: Sequence[str], state: Sequence[str]) -> frozenset[str]:
    """What tells one kind of group from another, in any release."""
    telling = (own(""), START, "ev_cell", "ev_from", "ev_history", "ev_shape", "ev_heard", "ev_group")
    return frozenset(name for name in (*constants, *state) if name.startswith(telling))


def _groups_for(job: Job, contents: dict[str, Any], number: int) -> list[int] | None:
    """Where each of the job's groups stands in the project's program; None if that cannot be told."""
    groups = job.layout.program.groups
    if contents["jobs"][number].get("program") == job.layout.program.digest:
        return list(range(len(groups)))
    block = next(x for x in contents["blocks"] if number in (trial[0] for trial in x["trials"]))
    listed = [_model_names(**group) for group in contents["programs"][block["file"][0]]]
    wanted = [_model_names(group.constants, group.state) for group in groups]
    if len(set(wanted)) < len(listed) or set(wanted) != set(listed):
        return None
    return [listed.index(names) for names in wanted]


def _matched(jobs: list[Job], contents: dict[str, Any]) -> dict[int, Job]:
    """Another machine's pilot run gives timings that differ in the last digits."""
    listed = contents["jobs"]
    unclaimed: dict[str, list[int]] = {}
    for number, entry in enumerate(listed):
        unclaimed.setdefault(entry["fingerprint"], []).append(number)
    found = {}
    for job in jobs:
        candidates = unclaimed.get(_fingerprint(job), [])
        timing = _timing(job)
        for number in candidates:
            has_states = job.plan.keeps_state and "program" in listed[number]
            if has_states and _groups_for(job, contents, number) is None:
                continue
            if _agree(job, np.array(listed[number]["timing"]), timing):
                found[number] = job
                candidates.remove(number)
                break
    return found


def _parts_of(path: Path, contents: dict[str, Any], block: dict[str, Any]) -> list[Part]:
    groups = contents["programs"][block["file"][0]]
    constants = tuple(tuple(group["constants"]) for group in groups)
    state = tuple(tuple(group["state"]) for group in groups)
    cells = [contents["jobs"][job]["cells"] for job, _, _ in block["trials"]]
    if contents["version"] == 2:
        return read_output(path, partial(parts_of_version_two, constants, state, block, cells))
    form = RecordForm(constants, state, tuple(block["members"]))
    shape = len(cells), form.first_memory - form.first_state + block["memory"]
    return [Part(form, block["trials"], cells[0], read_output(path, partial(Output.decode, shape)))]


def _read_block(folder: Path, contents: dict[str, Any], block: dict[str, Any], jobs: dict[int, Job]) -> None:
    program, number = map(int, block["file"])
    path = folder / f"program{program}" / f"block{number}.in"
    if not path.exists() or hashlib.sha256(path.read_bytes()).hexdigest() != block["sha256"]:
        raise SimulationError(f"{path} was changed; export the project again.")
    for part in _parts_of(path, contents, block):
        trains = Trains(part.output.spikes * [[1], [1e3]], len(part.trials), part.cells)
        _judge(part, trains, contents, jobs)
        if "memory" in block:  # The first projects of version 2 did not list it, and give no states.
            for number in {trial[0] for trial in part.trials} & set(jobs):
                if jobs[number].plan.keeps_state:
                    _read_states(jobs[number], number, contents, part, trains)


def _judge(part: Part, trains: Trains, contents: dict[str, Any], jobs: dict[int, Job]) -> None:
    form, trials, cells, output = part
    widths, drifts, changes = movement(form, output.state)
    failed = output.state[:, form.column(0, "ev_failed") - form.first_state] > 0
    samples = samples_by_cell(output.samples, len(trials) * cells)
    for k, spikes in enumerate(trains.of(np.arange(len(trials)))):
        number, index, late = trials[k]
        if job := jobs.get(number):
            until = float(_limits_in(job, np.array(contents["jobs"][number]["timing"]))[index])
            at_rest = job.is_at_rest(index, widths[k], late, until, spikes)
            own_samples = samples[k * cells : (k + 1) * cells]
            finished = Finished(
                spikes, own_samples, at_rest, drifts[k], bool(failed[k]), widths[k], changes[k]
            )
            finished.hand_to(job, index, until)


def _as_records(part: Part, order: list[int], cohort: Cohort) -> Floats:
    """An earlier release may have had its groups and their variables in another order, or fewer of those."""
    listed = part.form
    state = part.output.state
    form = cohort.places.form
    memory = state[:, listed.first_memory - listed.first_state :]
    records = np.hstack([np.full((len(state), form.first_memory), np.nan), memory])
    for group, place in enumerate(order):
        names = [name for name in form.state[group] if name in listed.state[place]]
        records[:, form.columns(group, names)] = state[:, listed.columns(place, names) - listed.first_state]
    return records


def _read_states(job: Job, number: int, contents: dict[str, Any], part: Part, trains: Trains) -> None:
    order = _groups_for(job, contents, number)
    own = {index: k for k, (owner, index, _) in enumerate(part.trials) if owner == number}
    over = sorted(own.keys() & job.outcomes.keys())
    if order is None or not over:
        return
    cohort = Cohort([job])
    places = np.array([own[index] for index in over])
    ended = Ended(cohort, np.array(over), _as_records(part, order, cohort)[places])
    ended.explain_failures()
    if cohort.keeps_states:
        ended.hand_back(trains.table(places), np.array([job.outcomes[index].duration_ms for index in over]))


def read_project(folder: Path, jobs: list[Job], settings: Settings) -> None:
    if (folder / _CONTENTS).exists():
        contents = json.loads((folder / _CONTENTS).read_text())
        matched = _matched(jobs, contents)
        for block in contents["blocks"]:
            _read_block(folder, contents, block, matched)
    else:
        read_version_one(folder, jobs)
    rest = [replace(x, indices=np.setdiff1d(x.indices, list(x.outcomes))) for x in jobs]
    if missing := sum(len(job.indices) for job in rest):
        warn(
            f"{missing} runs that the protocol now asks for are not in the project, so they are simulated "
            "here."
        )
        run_jobs(rest, settings)
