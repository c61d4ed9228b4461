"""Small files in labs' formats, written from known events. Times are in ms, and samples come at 10 kHz."""

import struct
from datetime import UTC, datetime

import numpy as np

INPUTS = 30 + 50 * np.arange(12)


def pulses(times, rest=0.0, heights=1.0, length=7000):
    values = np.full(length, float(rest))
    for time, height in np.broadcast(times, heights):
        values[10 * time : 10 * time + 10] = height
    return values


def spikes(times, length=7000):
    """In mV. It crosses zero exactly at each time."""
    values = pulses(times, -60, 30, length)
    values[10 * times] = 0
    return values


def write_text(path, header, rows, encoding="utf-8"):
    path.write_text("\n".join([header, *rows]) + "\n", encoding=encoding)
    return path


def write_atf(path, **signals):
    titles = "\t".join(f'"{name} ({"pA" if name == "Stim" else "mV"})"' for name in signals)
    rows = ("\t".join(map(str, [k / 10, *x])) for k, x in enumerate(zip(*signals.values(), strict=True)))
    return write_text(path, f'ATF\t1.0\n0\t{len(signals) + 1}\n"Time (ms)"\t{titles}', rows)


def write_smr(path, channels):
    """Each channel is a title, CED's number of its kind, its first tick of 0.1 ms and its items."""
    first = 512 * (2 + len(channels) * 140 // 512)
    head = struct.pack("<h18x3hi5hid460x", 6, 100, 1, 1, first, len(channels), 140, 0, 0, 0, 6999, 1e-6)
    body = b""
    for k, (title, kind, start, items) in enumerate(channels):
        at = first + len(body)
        head += struct.pack("<6x2i2h80x2ih10p", at, at, 1, 4 * (kind == 6), 6999, 1, k, title.encode())
        head += struct.pack("<fBx2f6ph", 1e4, kind, 1, 0, b"mV", 1)
        data = np.asarray(items, dtype="<f4" if kind == 9 else "<i4")
        body += struct.pack("<4i2h", -1, -1, start, 6999, k + 1, len(data)) + data.tobytes()
    path.write_bytes(head.ljust(first, b"\0") + body)
    return path


def write_nwb(path, sweeps, tabled=True):
    """Each sweep is a mode, a number, an electrode, the inputs and the two series' names. The onset is 5."""
    from pynwb import NWBHDF5IO, NWBFile, icephys

    file = NWBFile("made up", "test", datetime(2020, 1, 1, tzinfo=UTC))
    device = file.create_device(name="amplifier")
    electrodes = {x: file.create_icephys_electrode(name=x, description=x, device=device) for x in "AB"}
    for mode, number, electrode, times, response, stimulus in sweeps:
        shared = {"electrode": electrodes[electrode], "gain": 1.0, "rate": 1e4}
        shared["sweep_number"] = None if number is None else np.uint64(number)
        data = pulses(times, 0, -1e-10) if mode == "VoltageClamp" else spikes(times + 5) / 1e3
        pair = {"response": getattr(icephys, f"{mode}Series")(name=response, data=data, **shared)}
        if stimulus:
            kind = getattr(icephys, f"{mode}StimulusSeries")
            pair["stimulus"] = kind(name=stimulus, data=pulses(times, 0, 1e-10), **shared)
        if tabled:
            file.add_intracellular_recording(electrode=electrodes[electrode], **pair)
            continue
        file.add_acquisition(pair["response"])
        if stimulus:
            file.add_stimulus(pair["stimulus"])
    with NWBHDF5IO(path, "w") as opened:
        opened.write(file)
    return path


def write_abf1(path, digital=False, holding=0.0):
    """One sweep of 6,400 samples, with a wait and then 12 pulses from 30 ms on. Offsets follow ABFHEADR.H."""
    from pyabf.abfWriter import writeABF1

    writeABF1(np.array([spikes(INPUTS + 5, 6400)]), str(path), 10_000, units="mV")
    short = path.read_bytes()
    header = bytearray(short[:2048].ljust(6144, b"\0"))
    fields = [
        ("f", 4, [1.83]),  # the version
        ("i", 40, [12]),  # the block at which the samples begin
        ("f", 1394, [holding]),
        ("h", 1436, [digital]),
        ("2i", 2136, [0, 500]),  # each epoch's period
        ("2i", 2216, [0, 10]),  # and its pulses' width
        ("4h", 2296, [not digital, 0, 1, 1]),  # whether each output is on, and its source
        ("2h", 2308, [1, 1 if digital else 3]),  # steps or pulses
        ("2f", 2348, [holding, holding if digital else 100]),
        ("2i", 2508, [200, 6000]),  # The first 64th of a sweep comes before these.
        ("2h", 2668, [0, 4 * digital]),
    ]
    for form, offset, values in fields:
        struct.pack_into("<" + form, header, offset, *values)
    path.write_bytes(header + short[2048:])
    return path
