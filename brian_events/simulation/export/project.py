"""Write a round of trials as a C++ project that needs no Python, and read its output back.

The project lists its own trials, so reading it does not depend on how a later release would pack them.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import SimulationError, warn
from ..building.compiler import BASE_FLAGS, FAST_FLAGS, SAFE_FLAGS
from ..building.executable import write_sources
from ..code.block import Output
from ..code.stepping import START
from ..code.writer import own
from ..run.accuracy import distinct, first_jobs
from ..run.batch import is_at_rest, samples_by_cell
from ..run.cohort import Cohort
from ..run.end_states import Ended, Returned
from ..run.engine import block_width, check_traces, make_batches, run_jobs
from ..run.job import Job
from ..run.ranges import movement
from ..run.trains import Trains
from ..settings import Settings
from ..trials import Trials, digest_of
from .finished import Finished, read_output, timings
from .version_one import read_version_one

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
    check_traces(sum((batch.limit * batch.size) @ batch.traced for batch in batches), settings)
    for number, batch in enumerate(batches):
        place = folder / f"program{number}"
        write_sources(batch.program, place)
        batch.horizon = batch.limit
        batch.set_windows()
        for index, (trials, block) in enumerate(batch.blocks(block_width(batch, _SHARES), np.inf, _NO_END)):
            (place / f"block{index}.in").write_bytes(data := block.encode())
            blocks.append(
                {
                    "file": [number, index],
                    "sha256": hashlib.sha256(data).hexdigest(),
                    "trials": [
                        (numbers[batch.jobs[batch.job_of[k]]], int(batch.index[k]), batch.late[k])
                        for k in trials
                    ],
                    "members": [counts[trials].tolist() for counts in batch.counts],
                    "memory": batch.room[trials].tolist(),
                }
            )
    contents = {
        "version": 2,
        "jobs": [
            {
                "fingerprint": _fingerprint(job),
                "program": job.layout.program.digest,
                "cells": len(job.plan.wiring.cells),
                "timing": _timing(job).tolist(),
            }
            for job in jobs
        ],
        "programs": [
            [{"constants": g.constants, "state": g.state} for g in x.program.groups] for x in batches
        ],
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


def _read_block(folder: Path, contents: dict[str, Any], block: dict[str, Any], jobs: dict[int, Job]) -> None:
    program, number = map(int, block["file"])
    path = folder / f"program{program}" / f"block{number}.in"
    if not path.exists() or hashlib.sha256(path.read_bytes()).hexdigest() != block["sha256"]:
        raise SimulationError(f"{path} was changed; export the project again.")
    names = [tuple(group["state"]) for group in contents["programs"][program]]
    shapes = [(len(x), sum(counts)) for x, counts in zip(names, block["members"], strict=True)]
    output = read_output(path, lambda data: Output.decode(shapes, data))
    moved = np.zeros((2, len(block["trials"])))
    for rows, state, counts in zip(names, output.state, block["members"], strict=True):
        moved = np.maximum(moved, movement(rows, state, counts))
    edges = np.cumsum([0, *(contents["jobs"][job]["cells"] for job, _, _ in block["trials"])])
    trains = Trains(output.spikes * [[1], [1e3]], np.diff(edges))
    samples = samples_by_cell(output.samples, edges[-1])
    for k, (job_number, index, late) in enumerate(block["trials"]):
        if job := jobs.get(job_number):
            cells = slice(edges[k], edges[k + 1])
            failed = output.state[0][names[0].index("ev_failed"), k] > 0
            until = float(_limits_in(job, np.array(contents["jobs"][job_number]["timing"]))[index])
            at_rest = is_at_rest(job, index, moved[0, k], late, until, trains.of(k))
            finished = Finished(trains.of(k), samples[cells], at_rest, moved[1, k], bool(failed), moved[0, k])
            finished.hand_to(job, index, until)
    if "memory" in block:  # the first projects of this version did not list it, and give no states
        for number in {trial[0] for trial in block["trials"]} & set(jobs):
            if jobs[number].plan.keeps_state:
                _read_states(jobs[number], number, contents, block, output, trains)


def _read_states(
    job: Job, number: int, contents: dict[str, Any], block: dict[str, Any], output: Output, trains: Trains
) -> None:
    """An earlier release may have had its groups and their rows in another order."""
    order = _groups_for(job, contents, number)
    if order is None:
        return
    state = []
    for code, place in zip(job.layout.program.groups, order, strict=True):
        names = contents["programs"][block["file"][0]][place]["state"]
        rows = dict(zip(names, output.state[place], strict=True))
        unknown = np.full(output.state[place].shape[1], np.nan)
        state.append(np.array([rows.get(name, unknown) for name in code.state]))
    members = np.array(block["members"])[order]
    returned = Returned(replace(output, state=state), trains, members, np.array(block["memory"]))
    own = {k: index for k, (owner, index, _) in enumerate(block["trials"]) if owner == number}
    if over := {place: index for place, index in own.items() if index in job.outcomes}:
        durations = np.array([job.outcomes[index].duration_ms for index in over.values()])
        places, rows = np.transpose(list(over.items()))
        Ended(returned, places, Cohort([job]), rows, durations).hand_back()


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
