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


def write_abf1(path, digital=False, holding=0.0, more=(), tags=()):
    """One sweep of 6,400 samples, with a wait and then 12 pulses from 30 ms on. Offsets follow ABFHEADR.H.

    `more` has further fields of the header. The `tags` are in ticks.
    """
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
        ("2i", 44, [12 + 25, len(tags)]),  # the block at which the tags begin, and their number
        *more,
    ]
    for form, offset, values in fields:
        struct.pack_into("<" + form, header, offset, *values)
    samples = short[2048:][: 25 * 512]
    path.write_bytes(header + samples + b"".join(struct.pack("<i60x", tag) for tag in tags))
    return path


def write_abf2(
    path, sweeps, epochs=(), *, digital=(), tags=(), user_list=None, pause=0, dac=None, **settings
):
    """Each sweep is a voltage in mV, or a pair of that and a current in pA. Without epochs it is gap-free.

    An epoch is a kind, a level in pA, a duration, and perhaps a period and a width. `digital` has the bits of
    each epoch's steps and trains. `user_list` is a parameter's number and its values. Sweeps lie `pause`
    apart.
    """
    from neo.rawio import axonrawio as axon

    def record(layout, **values):
        fields = (("<" + form, values.get(name)) for name, form in layout)
        return b"".join(bytes(struct.calcsize(f)) if x is None else struct.pack(f, x) for f, x in fields)

    def epoch(number, kind, level, *times):
        names = ["lEpochInitDuration", "lEpochPulsePeriod", "lEpochPulseWidth"]
        samples = {name: round(10 * time) for name, time in zip(names, times, strict=False)}
        layout = axon.EpochInfoPerDACDescription
        return record(layout, nEpochNum=number, nEpochType=kind, fEpochInitLevel=level, **samples)

    blocks = [np.atleast_2d(x).T for x in sweeps]
    length, channels = blocks[0].shape
    settings = {
        "nOperationMode": 5 if epochs else 3,
        "fADCSequenceInterval": 100,
        "fSynchTimeUnit": 12.5,
        "lNumSamplesPerEpisode": length * channels,
        "fADCRange": 10,
        "lADCResolution": 32768,
    } | settings
    ticks = 1e3 / (settings["fSynchTimeUnit"] or 100 / channels)  # in a ms
    words = ["Clampex", "made.pro", "Vm", "mV", "Im", "pA", "Cmd 0"]
    words += [",".join(map(str, user_list[1]))] if user_list else []
    gains = {"fADCProgrammableGain": 1, "fInstrumentScaleFactor": 0.01, "fSignalGain": 1}
    output = {
        "lDACChannelNameIndex": 7,
        "lDACChannelUnitsIndex": 6,
        "nWaveformEnable": 1,
        "nWaveformSource": 1,
    }
    lines = [*digital, *[(0, 0)] * (len(epochs) - len(digital))]
    samples = np.round(np.concatenate(blocks) * 32.768).astype("<i2")
    sections = {
        "ProtocolSection": [record(axon.protocolInfoDescription, **settings).ljust(512, b"\0")],
        "ADCSection": [
            record(axon.ADCInfoDescription, lADCChannelNameIndex=k, lADCUnitsIndex=k + 1, **gains)
            for k in (3, 5)[:channels]
        ],
        "DACSection": [record(axon.DACInfoDescription, **output | (dac or {}))],
        "EpochSection": [struct.pack("<3h26x", k, *bits) for k, bits in enumerate(lines)],
        "EpochPerDACSection": [epoch(k, *x) for k, x in enumerate(epochs)],
        "UserListSection": [struct.pack("<4hi52x", 0, 0, user_list[0], 0, 8)] if user_list else [],
        "StringsSection": [bytes(44) + "\0".join(words).encode() + b"\0"],
        "TagSection": [record(axon.TagInfoDescription, lTagTime=round(x * ticks), nTagType=2) for x in tags],
        "SynchArraySection": [
            struct.pack("<2i", round(k * (length / 10 + pause) * ticks), x.size)
            for k, x in enumerate(blocks if epochs else [])
        ],
        "DataSection": [samples.tobytes()],
    }
    header = bytearray(512)
    struct.pack_into("<4s4b3I", header, 0, b"ABF2", 0, 0, 0, 2, 512, len(sweeps), 20200101)
    struct.pack_into("<I8xI", header, 60, 1, 2)  # which words name the program and the protocol
    body = b""
    for name, records in sections.items():
        if records:
            sizes = (2, samples.size) if name == "DataSection" else (len(records[0]), len(records))
            place = 76 + 16 * axon.sectionNames.index(name)
            struct.pack_into("<IIq", header, place, 1 + len(body) // 512, *sizes)
            body += b"".join(records)
            body += bytes(-len(body) % 512)
    path.write_bytes(header + body)
    return path


def write_nwb_series(path, *, sweeps=(), series=None, trials=()):
    """Each sweep is a voltage in mV and a current in pA. `series` has the arguments of a plain one."""
    from pynwb import NWBHDF5IO, NWBFile, TimeSeries, icephys

    file = NWBFile("made up", "test", datetime(2020, 1, 1, tzinfo=UTC))
    electrode = file.create_icephys_electrode(name="e", description="", device=file.create_device("amp"))
    for k, (voltage, current) in enumerate(sweeps):
        shared = {"electrode": electrode, "gain": 1.0, "rate": 1e4, "sweep_number": np.uint32(k)}
        file.add_acquisition(icephys.CurrentClampSeries(name=f"v{k}", data=voltage / 1e3, **shared))
        file.add_stimulus(icephys.CurrentClampStimulusSeries(name=f"i{k}", data=current / 1e12, **shared))
    if series:
        file.add_acquisition(TimeSeries(name="Vm", unit="mV", **series))
    for start in trials:
        file.add_trial(start_time=start / 1e3, stop_time=start / 1e3 + 0.01)
    with NWBHDF5IO(path, "w") as opened:
        opened.write(file)
    return path
