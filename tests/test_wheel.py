import shutil
import subprocess
import sys
import zipfile

import pytest

from .common import REFERENCE, ROOT, output_of, start_python

SCRIPT = """
from brian2 import ms
import brian_events as events
from protocols import EDFProtocol

print(events.__file__)
node = events.Node(events.Synapse.inhibitory())
print(EDFProtocol(node, [40] * ms).run(progress=False).table["onset_ms"][0])
"""


def test_the_wheel_holds_all_that_a_first_run_needs(tmp_path, empty_cache):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build", "output"))
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert sorted(path.name for path in site.iterdir() if not path.suffix) == ["brian_events", "protocols"]

    origin, onset = output_of(start_python(SCRIPT, tmp_path, PYTHONPATH=site)).splitlines()
    assert origin.startswith(str(site))
    assert float(onset) == pytest.approx(REFERENCE["onset_I"]["40"], abs=0.005)
