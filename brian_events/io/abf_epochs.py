"""The pulses that an ABF file's epoch table commands. pyABF lays the epochs out, sweep by sweep."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .extras import optional
from .sweeps import Sweep

_FROM_EPOCHS = 1  # the source of an output's waveform
_DIGITAL_LINES = 8
# Neither library reads these fields of an ABF1 header. The offsets are those of Axon's ABFHEADR.H.
_ABF1_FIELDS = np.dtype(
    {
        "names": ["holding", "digital", "period", "width", "digital_train"],
        "formats": ["4<f4", "10<i2", "(2,10)<i4", "(2,10)<i4", "10<i2"],
        "offsets": [1394, 1588, 2136, 2216, 2668],
    }
)
_LONG_HEADER = 1.595  # Before version 1.6 the header ends at byte 2048, and samples stand in those places.


class _Output(NamedTuple):
    table: Any  # pyABF's EpochTable
    digital_trains: set[int]  # the positions of the epochs that pulse a digital line
    is_analog: bool


def _pulses_in(epochs: Any, output: _Output) -> tuple[list[int], list[int]]:
    """The first samples of a sweep's pulses in trains, and those of its single steps."""
    trains = list[int]()
    steps = list[int]()
    holding = epochs.levels[0]
    for k in range(1, len(epochs.p1s) - 1):  # The first and the last hold the level.
        first = epochs.p1s[k]
        end = epochs.p2s[k]
        period = epochs.pulsePeriods[k]
        moved = output.is_analog and epochs.levels[k] != holding
        is_train = k - 1 in output.digital_trains or (moved and epochs.types[k] in ("Pulse", "BiPhsc"))
        if is_train and period > 0:
            trains += range(first, end - epochs.pulseWidths[k] + 1, period)
        elif end > first and epochs.types[k] == "Step":
            switched_on = (np.diff(epochs.digitalStates[k - 1 : k + 1], axis=0) > 0).any()
            if switched_on or (moved and epochs.levels[k - 1] == holding):
                steps.append(first)
    return trains, steps


def _abf1_outputs(path: Path, info: dict[str, Any], pyabf: Any) -> list[_Output]:
    if info["fFileVersionNumber"] < _LONG_HEADER:
        return []
    abf = pyabf.ABF(str(path), loadData=False)
    header = np.fromfile(path, _ABF1_FIELDS, 1)[0]
    outputs = []
    for dac in (0, 1):
        is_analog = bool(info["nWaveformEnable"][dac] and info["nWaveformSource"][dac] == _FROM_EPOCHS)
        is_digital = bool(info["nDigitalEnable"] and info["nActiveDACChannel"] == dac)
        if not (is_analog or is_digital) or not any(info["nEpochType"][10 * dac : 10 * dac + 10]):
            continue
        table = pyabf.waveform.EpochTable(abf, dac)
        trains = set()
        table.holdingLevel = float(header["holding"][dac])  # pyABF takes an epoch's level for it.
        for position, epoch in enumerate(table.epochs):
            k = epoch.epochNumber
            epoch.pulsePeriod = int(header["period"][dac, k])
            epoch.pulseWidth = int(header["width"][dac, k])
            if is_digital:
                epoch.digitalPattern = [int(header["digital"][k]) >> n & 1 for n in range(_DIGITAL_LINES)]
            if is_digital and header["digital_train"][k]:
                trains.add(position)
        table.epochWaveformsBySweep = table.getEpochWaveformsBySweep(abf)
        outputs.append(_Output(table, trains, is_analog))
    return outputs


def _abf2_outputs(path: Path, info: dict[str, Any], pyabf: Any) -> list[_Output]:
    abf = pyabf.ABF(str(path), loadData=False)
    protocol = info["protocol"]
    outputs = []
    pulsed = {x["nEpochNum"] for x in info["EpochInfo"] if x["nDigitalTrainValue"]}
    for dac, about in enumerate(info["listDACInfo"]):
        is_analog = bool(about["nWaveformEnable"] and about["nWaveformSource"] == _FROM_EPOCHS)
        is_digital = bool(protocol["nDigitalEnable"] and protocol["nActiveDACChannel"] == dac)
        if is_analog or is_digital:
            table = pyabf.waveform.EpochTable(abf, dac)
            trains = {k for k, epoch in enumerate(table.epochs) if is_digital and epoch.epochNumber in pulsed}
            outputs.append(_Output(table, trains, is_analog))
    return outputs


def add_abf_pulses(path: Path, sweeps: list[Sweep]) -> None:
    """Trains of pulses are the inputs. Without any, the steps are."""
    pyabf = optional("pyabf", "neo", "an ABF file's epoch table")
    info = optional("neo.rawio.axonrawio", "neo", "an ABF file").parse_axon_soup(str(path))
    outputs = (_abf1_outputs if info["fFileVersionNumber"] < 2 else _abf2_outputs)(path, info, pyabf)
    found = [[_pulses_in(epochs, x) for epochs in x.table.epochWaveformsBySweep] for x in outputs]
    for kind in (0, 1):
        by_output = [tuple(tuple(both[kind]) for both in by_sweep) for by_sweep in found]
        distinct = {by_sweep for by_sweep in by_output if any(by_sweep)}
        if len(distinct) > 1:
            raise ValueError("its epoch table drives several outputs. Choose with stimulus= or inputs=.")
        if distinct:
            for sweep, samples in zip(sweeps, distinct.pop(), strict=True):
                sweep.pulses = np.array(samples) * sweep.channels[0].spacing
            return
