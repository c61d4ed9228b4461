"""Read a project of format version 1, which does not list its trials.

Its circuits are chains and rings. They are rebuilt from the input files, and matched by their numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...base.errors import SimulationError
from ...base.units import Floats
from ..code.block import Stream
from ..run.job import Job
from ..run.trains import Trains
from .finished import Finished, read_output, timings

_NEVER = 1e8  # seconds
_SAME_TIME = 0.01  # ms; times that follow from a pilot run differ by that version's step error


@dataclass(eq=False)
class _OldNeuron:
    given: dict[str, float]
    final: dict[str, float]
    spikes: Floats
    samples: Floats
    source: "_OldNeuron | None" = None

    def is_driven(self, prefix: str) -> bool:
        return self.given.get(f"ev_{prefix}_start", _NEVER) < _NEVER


def _decode(names: list[list[str]], written: bytes, data: bytes) -> list[_OldNeuron]:
    given = Stream(written)
    output = Stream(data)
    steps, traced, *sizes = given.counts(2 + len(names))
    output.take(2)
    groups = []
    for own, size in zip(names, sizes, strict=True):
        before = given.take(len(own), size).T.tolist()
        after = output.take(len(own), size).T.tolist()
        spikes = Trains(output.take(3, *output.counts(1))[:2] * [[1], [1e3]], 1, size).of(np.zeros(1, int))[0]
        samples = output.take(steps if traced else 0, size, 2)
        named = [[dict(zip(own, row, strict=True)) for row in rows] for rows in (before, after)]
        groups.append([_OldNeuron(named[0][k], named[1][k], spikes[k], samples[:, k]) for k in range(size)])
    if len(output.rest):
        raise SimulationError
    neurons = [neuron for group in groups for neuron in group]
    for neuron in neurons:
        for number, group in enumerate(groups):
            if neuron.given.get(f"ev_weight_{number}"):
                neuron.source = group[int(neuron.given[f"ev_from_{number}"])]
    return neurons


def _circuits(neurons: list[_OldNeuron]) -> Iterator[list[_OldNeuron]]:
    """Each chain, and each ring from every neuron that could be its first."""
    follower: dict[_OldNeuron | None, _OldNeuron] = {}
    for neuron in neurons:
        follower.setdefault(neuron.source, neuron)  # the copies that fill the last vector come later
    unkicked = not any(neuron.is_driven("syn") for neuron in neurons)
    for first in (neuron for neuron in neurons if unkicked or neuron.is_driven("syn")):
        circuit = [first]
        while circuit[-1] in follower and follower[circuit[-1]] is not first:
            circuit.append(follower[circuit[-1]])
        yield circuit


def _expected(job: Job) -> tuple[dict[tuple[int, str], float], list[tuple[int, str]]]:
    """The numbers that version 1 would have written by (neuron, name), and where each stimulus goes."""
    wiring = job.plan.wiring
    numbers = dict[tuple[int, str], float]()
    sockets = {}
    for k, cell in enumerate(wiring.cells):
        numbers |= {(k, name): x for name, x in cell.neuron.parameters.si.items()}
        numbers[k, "v"] = round(cell.start.get("v", 0.0), 7)
    for index, x in enumerate(wiring.inputs):
        prefix = "syn" if index < len(wiring.cells) else "probe"
        numbers |= {(x.target, f"{prefix}_{n}"): v for n, v in x.synapse.parameters.si.items()}
        numbers[x.target, f"ev_{prefix}_gain"] = x.weight
        if x.stimulus is not None:
            sockets[x.stimulus] = x.target, prefix
    return numbers, [sockets[k] for k in sorted(sockets)]


def _finished(circuit: list[_OldNeuron], until: float) -> Finished:
    still_since = 1e3 * max(x.final["ev_still_since"] for x in circuit)
    diverged = any(
        not (np.isfinite(list(x.final.values())).all() and x.final["ev_peak_of_v"] < 1) for x in circuit
    )
    at_rest = until - still_since >= max(20.0, until / 4)
    return Finished(
        [x.spikes for x in circuit],
        [np.pad(x.samples, [(0, 0), (0, 1)]) for x in circuit],
        at_rest,
        0.0,
        diverged,
    )


def read_version_one(folder: Path, jobs: list[Job]) -> None:
    circuits: list[list[_OldNeuron]] = []
    for program in sorted(folder.glob("program*/variables.txt")):
        names = [line.split() for line in program.read_text().splitlines()]
        for block in sorted(program.parent.glob("block*.in")):
            circuits += _circuits(read_output(block, partial(_decode, names, block.read_bytes())))
    indexes: dict[object, dict[tuple[float, ...], list[list[_OldNeuron]]]] = {}
    for job in jobs:
        numbers, sockets = _expected(job)
        if (kind := (tuple(numbers), tuple(sockets))) not in indexes:
            indexes[kind] = {}
            for circuit in (x for x in circuits if len(x) == len(job.plan.wiring.cells)):
                key = tuple(
                    round(circuit[k].given.get(n, np.nan), 7 if n == "v" else 300) for k, n in numbers
                )
                indexes[kind].setdefault(key, []).append(circuit)
        if alike := indexes[kind].get(tuple(numbers.values())):
            _match_timings(job, alike, sockets)


def _match_timings(job: Job, circuits: list[list[_OldNeuron]], sockets: list[tuple[int, str]]) -> None:
    from scipy.spatial import KDTree

    rows = [
        [1e3 * x[k].given[f"ev_{p}_{name}"] for k, p in sockets for name in ("start", "period")]
        for x in circuits
    ]
    old = np.array([[0.0, *(0.0 if time > _NEVER else time for time in row)] for row in rows])
    new = np.vstack([np.zeros(len(job.indices)), timings(job).reshape(-1, len(job.indices))]).T
    for index, (distance, nearest) in enumerate(zip(*KDTree(old).query(new, p=np.inf), strict=True)):
        circuit = circuits[nearest]
        until = job.plan.longest[index]
        # A forcing period that followed from a ring's own differs a little, which adds up over the cycles.
        pace = new[index, -1] / old[nearest, -1] if old[nearest, -1] else 1.0
        shift = 0.0 if abs(pace - 1) < 1e-12 else new[index, -2] - pace * old[nearest, -2]
        lasted = shift + pace * 1e3 * circuit[0].final["ev_steps"] * circuit[0].final["ev_step"]
        if distance <= _SAME_TIME and lasted >= until - 0.1:
            finished = _finished(circuit, until)
            finished._replace(spikes=[shift + pace * x for x in finished.spikes]).hand_to(job, index)
