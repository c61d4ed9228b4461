"""What an ABF file's header says beyond pyABF's epoch table, alike for both versions of the format."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

EPISODIC = 5  # the only mode of operation that plays a protocol
_BLOCK = 512  # bytes
_LONG_HEADER = 1.595  # Before version 1.6 the header ends at byte 2048, and samples stand in those places.
_ABF1_EPOCHS = 10
# Neither library reads these fields of an ABF1 header rightly. The offsets are those of Axon's ABFHEADR.H.
_ABF1_LAYOUT = {
    "units": ("4S8", 1346),
    "holding": ("4<f4", 1394),
    "digital": ("10<i2", 1588),
    "period": ("(2,10)<i4", 2136),
    "width": ("(2,10)<i4", 2216),
    "digital_train": ("10<i2", 2668),
    "list_is_on": ("4<i2", 3360),
    "list_parameter": ("4<i2", 3368),
    "list_text": ("4S256", 3376),
    "list_repeats": ("4<i2", 4400),
    "alternates_analog": ("<i2", 5876),
    "alternates_digital": ("<i2", 5918),
}
# The flag that should tell whether a list is on is 0 in lists that were played. Only those are stored.
_ABF2_LIST = np.dtype([("output", "<i2"), ("is_on", "<i2"), ("parameter", "<i2"), ("repeats", "<i2")])


class UserList(NamedTuple):
    output: int
    parameter: int  # Axon's number for what it varies
    values: list[float] | None  # None if they cannot be read
    repeats: bool


class Analog(NamedTuple):
    unit: str
    source: int  # of its waveform; 0 if it is switched off
    holding: float
    trains: dict[int, tuple[int, int]]  # the period and the pulses' width by epoch, in samples


class Header(NamedTuple):
    analog: list[Analog]
    digital_output: int | None  # the output whose epochs time the digital lines; None if those are off
    digital_steps: dict[int, int]  # by epoch, with a bit for each line
    digital_trains: dict[int, int]
    digital_holding: int
    digital_keeps_last: bool
    alternates: bool
    user_lists: list[UserList]


def settings_in(info: dict[str, Any]) -> dict[str, Any]:
    """Neo has those of version 2 under a key of their own."""
    return info.get("protocol", info)


def has_protocol(info: dict[str, Any]) -> bool:
    return settings_in(info)["nOperationMode"] == EPISODIC and info["fFileVersionNumber"] >= _LONG_HEADER


def _text(raw: bytes) -> str:
    return raw.decode("cp1252", errors="replace").strip("\0 ")


def _numbers(raw: bytes) -> list[float] | None:
    try:
        return [float(x) for x in _text(raw).split(",") if x.strip()]
    except ValueError:
        return None


def _with_digital_settings(
    info: dict[str, Any], steps: dict[int, int], trains: dict[int, int], **others: Any
) -> Header:
    settings = settings_in(info)
    return Header(
        digital_output=int(settings["nActiveDACChannel"]) if settings["nDigitalEnable"] else None,
        digital_steps=steps,
        digital_trains=trains,
        digital_holding=int(settings["nDigitalHolding"]),
        digital_keeps_last=bool(settings["nDigitalInterEpisode"]),
        **others,
    )


def _abf1_header(path: Path, info: dict[str, Any]) -> Header:
    with path.open("rb") as file:
        raw = file.read(_BLOCK * info["lDataSectionPtr"]).ljust(12 * _BLOCK, b"\0")
    fields = {name: np.frombuffer(raw, form, 1, offset)[0] for name, (form, offset) in _ABF1_LAYOUT.items()}
    analog = []
    for k in (0, 1):
        source = int(info["nWaveformSource"][k]) if info["nWaveformEnable"][k] else 0
        trains = {n: (int(fields["period"][k, n]), int(fields["width"][k, n])) for n in range(_ABF1_EPOCHS)}
        analog.append(Analog(_text(fields["units"][k]), source, float(fields["holding"][k]), trains))
    lists = [
        UserList(k, int(fields["list_parameter"][k]), _numbers(text), bool(fields["list_repeats"][k]))
        for k, text in enumerate(fields["list_text"])
        if fields["list_is_on"][k]
    ]
    return _with_digital_settings(
        info,
        dict(enumerate(fields["digital"].tolist())),
        dict(enumerate(fields["digital_train"].tolist())),
        analog=analog,
        alternates=bool(fields["alternates_analog"] or fields["alternates_digital"]),
        user_lists=lists,
    )


def _abf2_lists(path: Path, info: dict[str, Any], abf: Any) -> list[UserList]:
    section = info["sections"]["UserListSection"]
    count = section["llNumEntries"]
    values = abf.userList if count == 1 else None  # pyABF gives only those of the last list.
    lists = []
    for k in range(count):
        place = _BLOCK * section["uBlockIndex"] + k * section["uBytes"]
        (entry,) = np.fromfile(path, _ABF2_LIST, 1, offset=place)
        lists.append(UserList(int(entry["output"]), int(entry["parameter"]), values, bool(entry["repeats"])))
    return lists


def _abf2_header(path: Path, info: dict[str, Any], abf: Any) -> Header:
    analog = []
    for k, about in enumerate(info["listDACInfo"]):
        epochs = info["dictEpochInfoPerDAC"].get(k, {})
        trains = {n: (x["lEpochPulsePeriod"], x["lEpochPulseWidth"]) for n, x in epochs.items()}
        source = about["nWaveformSource"] if about["nWaveformEnable"] else 0
        analog.append(Analog(_text(about["DACChUnits"]), source, about["fDACHoldingLevel"], trains))
    settings = settings_in(info)
    return _with_digital_settings(
        info,
        {x["nEpochNum"]: x["nDigitalValue"] for x in info["EpochInfo"]},
        {x["nEpochNum"]: x["nDigitalTrainValue"] for x in info["EpochInfo"]},
        analog=analog,
        alternates=bool(settings["nAlternateDACOutputState"] or settings["nAlternateDigitalOutputState"]),
        user_lists=_abf2_lists(path, info, abf),
    )


def header_of(path: Path, info: dict[str, Any], abf: Any) -> Header:
    """`info` is Neo's reading of the file, and `abf` is pyABF's."""
    return _abf1_header(path, info) if info["fFileVersionNumber"] < 2 else _abf2_header(path, info, abf)
