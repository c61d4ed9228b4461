import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from ..common import REFERENCE, ROOT, output_of, start_python

BESIDE_OWN_PROTOCOLS = """
import pickle, sys
from brian2 import ms
import brian_events as events
import protocols
from brian_events.protocols import EDFProtocol

protocol = pickle.loads(pickle.dumps(EDFProtocol(events.Node(events.Synapse.inhibitory()), [40] * ms)))
print(events.__file__, protocols.mine, protocol.run().table["onset_ms"][0], sep=chr(10))
del sys.modules["protocols"], sys.path[0]
import protocols
assert protocols.EDFProtocol is EDFProtocol
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel's content."""
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        ROOT,
        folder / "source",
        ignore=shutil.ignore_patterns(".*", "*.egg-info", "build", "output", "site", "docs"),
    )
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=folder / "source", check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_every_source_file(site):
    def files(folder):
        return {p.relative_to(folder) for p in folder.rglob("*.*") if "__pycache__" not in p.parts}

    assert sorted(path.name for path in site.iterdir() if not path.suffix) == ["brian_events", "protocols"]
    assert files(ROOT / "brian_events") <= files(site / "brian_events")
    assert files(ROOT / "protocols") == files(site / "protocols")


@pytest.mark.slow
@pytest.mark.parametrize("installed", [True, False])
def test_a_users_own_protocols_file_hides_nothing(installed, site, tmp_path):
    (tmp_path / "protocols.py").write_text("mine = 'mine'")
    place = site if installed else ROOT
    origin, mine, onset = output_of(
        start_python(BESIDE_OWN_PROTOCOLS, tmp_path, PYTHONPATH=place)
    ).splitlines()
    assert (origin.startswith(str(place)), mine) == (True, "mine")
    assert float(onset) == pytest.approx(REFERENCE["onset_I"]["40"], abs=0.001)


@pytest.mark.slow
def test_a_type_checker_knows_the_protocols_there(site, tmp_path):
    (tmp_path / "protocols.py").write_text("mine = 1")
    code = """
from pathlib import Path
from mypy import api
imports = "from brian_events.protocols import EDFProtocol"
Path("use.py").write_text(imports + "; x: EDFProtocol; reveal_type(x.run())")
print(api.run(["--ignore-missing-imports", "--no-site-packages", "--follow-imports=silent", "use.py"])[0])
"""
    assert 'type is "brian_events.results.edf.EDF"' in output_of(start_python(code, tmp_path, MYPYPATH=site))


@pytest.mark.slow
def test_the_manuals_own_protocol_runs_from_the_wheel_with_an_empty_cache(site, tmp_path, empty_cache):
    page = (ROOT / "docs" / "own-protocols.md").read_text("utf-8")
    code, shown = re.findall(r"^```python\n(.*?)^```\n\n```text\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[
        0
    ]
    code += f"import brian_events\nassert brian_events.__file__.startswith({str(site)!r})"
    assert output_of(start_python(code, tmp_path, PYTHONPATH=site)).split() == shown.split()


@pytest.mark.slow
def test_the_worker_loads_the_libraries_that_its_parent_did(site, tmp_path, empty_cache):
    """Another sympy comes first on the path, and a broken one lies beside the package."""
    first, installed = tmp_path / "first", shutil.copytree(site, tmp_path / "installed")
    first.mkdir()
    (first / "sympy").symlink_to(__import__("sympy").__path__[0])
    (installed / "sympy.py").write_text("raise ImportError('the wrong sympy')")
    code = "from brian2 import ms; import brian_events as be, protocols\n"
    code += "print(protocols.EDFProtocol(be.Node(be.Synapse.inhibitory()), [40]*ms).run().table.locking[0])"
    assert output_of(start_python(code, tmp_path, PYTHONPATH=f"{first}:{installed}")) == "1:1\n"
