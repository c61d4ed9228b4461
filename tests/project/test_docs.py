"""The README, the pages and the docstrings work as they are written."""

import doctest
import inspect
import io
import re
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import brian2
import matplotlib.pyplot as plt
import numpy as np
import pytest
from distributed import LocalCluster

import brian_events
import protocols
from brian_events import analysis, experiment, plotting

from ..common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# An example, and the output shown below it.
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)


def local_slurm(*, cores, memory, walltime):
    class StandIn(LocalCluster):
        def scale(self, n=None, jobs=None):
            return super().scale(n if jobs is None else 1)

    return StandIn(n_workers=0, processes=False, host="tcp://127.0.0.1", dashboard_address="127.0.0.1:0")


def output_of_example(language, code, names):
    if language == "python":
        with redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        return printed.getvalue()
    # `make test` would start this suite again, so make only plans its targets. test_figures runs the figures.
    code = re.sub(r"^make (?=\w)", f"make --dry-run -C '{ROOT}' ", code, flags=re.MULTILINE)
    search_path = f"PATH='{Path(sys.executable).parent}':$PATH\n"
    finished = subprocess.run(["sh", "-ec", search_path + code], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.slow] * (p.stem not in ("README", "tutorial", "own-protocols")))
        for p in PAGES
        if EXAMPLE.search(p.read_text("utf-8"))
    ],
    ids=lambda p: p.name,
)
@pytest.mark.filterwarnings("ignore:No values give this rhythm")  # a design asks for too much on purpose
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs" / "simulated_events.csv", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=local_slurm))
    monkeypatch.setitem(brian2.prefs, "codegen.target", brian2.prefs["codegen.target"])  # restores it
    names = {}
    for language, code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        printed = output_of_example(language, code, names)
        if shown or language == "python":
            assert printed.split() == shown.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        if path.startswith("drawn/"):  # the site's build fails unless the page's own code draws it
            continue
        if path.startswith("figures/"):  # made when the site is built
            target = ROOT / Path(path).with_suffix(".py")
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


PACKAGES = (brian_events, protocols, analysis, experiment, plotting)


def public_definitions(package):
    """Its classes and functions, by name."""
    found = {name: getattr(package, name) for name in package.__all__}
    return {name: x for name, x in found.items() if inspect.isfunction(x) or inspect.isclass(x)}


@pytest.mark.parametrize("package", PACKAGES, ids=lambda p: p.__name__)
def test_every_public_name_tells_its_arguments_and_has_an_example(package):
    for name, defined in public_definitions(package).items():
        assert ">>>" in defined.__doc__, name
        if inspect.isfunction(defined):
            signature, told = inspect.signature(defined), defined.__doc__.partition("Parameters")[2]
            assert all(re.search(rf"\b{argument}\b", told) for argument in signature.parameters), name
            assert signature.return_annotation is None or "Returns" in defined.__doc__, name


@pytest.mark.slow
@pytest.mark.parametrize("package", PACKAGES, ids=lambda p: p.__name__)
def test_docstring_examples(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(brian2.prefs, "codegen.target", brian2.prefs["codegen.target"])  # restores it
    names = {"np": np, "Path": Path}
    for source in (brian2.only, *PACKAGES):
        names |= {name: getattr(source, name) for name in source.__all__}
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for name, defined in public_definitions(package).items():
        for examples in finder.find(defined, name, module=False, globs=names):
            runner.run(examples)
            plt.close("all")
    assert runner.failures == 0
    assert runner.tries >= len(public_definitions(package))
