import numpy as np
import pytest
from brian2 import ms, second

from brian_events import Limits, read_events

from ..common import in_ms

CLEAN = "input_ms,output_ms\n0,12.5\n40,52.25\n80,\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "events.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_events(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Mesuré à 20 °C\n" + CLEAN).encode("cp1252"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "Cell 3, input and output\n\n" + CLEAN.replace("\n", "\n,\n\n"),
        CLEAN.upper(),
        "Output (ms), Input [ms], note\n52.25, 80, late\nNA, 0,\n12.5, 40,\n",
        "input_s,output_us\n0,12500\n0.04,52250\n8e-2,\n",
        "kind,time_ms\nOutput,52.25\ninput,0\ninput,80\noutput,12.5\ninput,40\n",
    ],
)
def test_files_as_people_save_them(content, tmp_path):
    (trial,) = read(tmp_path, content)
    np.testing.assert_allclose(in_ms(trial.inputs), [0, 40, 80])
    np.testing.assert_allclose(in_ms(trial.outputs), [12.5, 52.25])


def test_the_unit_can_be_an_option(tmp_path):
    (trial,) = read(tmp_path, CLEAN.replace("_ms", ""), unit=second)
    assert in_ms(trial.inputs[1]) == pytest.approx(40_000)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("_ms", ""), {}, "no time unit"),
        (CLEAN, {"unit": second}, "disagrees with the unit"),
        (CLEAN.replace("_ms", "_min"), {"unit": ms}, "unknown unit 'min'"),
        ("0,12.5\n40,52.25\n", {}, "no header"),
        ("", {}, "no header"),
        ("input_ms,output_ms\n", {}, "no event times"),
        (CLEAN + "120,late\n", {}, "line 5 has 'late'"),
        (CLEAN.replace(".", ","), {}, "line 2 has more cells"),
        (SEMICOLONS + "1.200;\n", {}, "one decimal mark"),
        ('input_ms,output_ms\n960,972\n"1,000","1,012"\n', {}, "thousands separator"),
        (CLEAN + "40,\n", {}, "40 ms twice"),
        (b"PK\x03\x04", {}, "Save it as CSV"),
        (CLEAN, {"limits": Limits(file_bytes=100)}, "Limits.file_bytes="),
    ],
)
def test_a_doubtful_file_gets_its_cause_named(content, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)
