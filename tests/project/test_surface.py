"""What was released keeps working, and the protocols use only what the package's rooms offer."""

import ast
import inspect
import json
from dataclasses import fields, is_dataclass
from importlib import import_module

import brian2
import pytest

from brian_events import __version__
from brian_events.analysis import status

from ..common import DATA, ROOT
from .surface import PUBLIC, flags

RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("released_surface*.json"))]


@pytest.mark.parametrize("released", RELEASES, ids=["bb26e5e", "284d9c7", "4b49848"])
def test_released_names_take_the_same_calls(released):
    for key, parameters in released.items():
        name, _, member = key.partition(":")
        module, _, attribute = name.rpartition(".")
        assert attribute in import_module(module).__all__, key
        item = getattr(import_module(module), attribute)
        is_field = is_dataclass(item) and member in [f.name for f in fields(item)]
        assert not member or hasattr(item, member) or is_field, key
        if parameters is not None:
            assert_accepts(getattr(item, member) if member else item, parameters)


def test_released_statuses_keep_their_words():
    for name, words in json.loads((DATA / "released_statuses.json").read_text()).items():
        assert getattr(status, name) == (tuple(words) if isinstance(words, list) else words)


def test_released_commands_keep_their_flags():
    for command, released in json.loads((DATA / "released_flags.json").read_text()).items():
        assert set(released) <= set(flags()[command])


def test_the_citation_gives_the_packages_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def assert_accepts(function, released):
    now = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    old = {text.split()[0].strip("*="): text for text in released}
    in_order = [name for name, text in old.items() if " " not in text and "*" not in text]
    assert [x.name for x in now if x.kind is x.POSITIONAL_OR_KEYWORD][: len(in_order)] == in_order
    assert set(old) <= {x.name for x in now}
    needed = {x.name for x in now if x.default is x.empty and x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)}
    assert needed <= {name for name, text in old.items() if "=" not in text}


@pytest.mark.parametrize("path", sorted((ROOT / "protocols").glob("[a-z]*.py")), ids=lambda path: path.name)
def test_a_protocol_imports_only_what_is_offered_and_no_helpers_of_another(path):
    """import-linter says which modules it may import."""
    tree = ast.parse(path.read_text("utf-8"))
    assert len([node for node in tree.body if getattr(node, "name", "_")[0] != "_"]) == 1
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("brian_events")):
            offered = import_module("protocols" if node.level else node.module).__all__
            assert {x.name for x in node.names} <= set(offered)
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
            assert node.attr == "_replace" or ast.unparse(node.value) in ("self", "cls")


def test_no_new_name_is_hidden_by_a_star_import_of_brian2():
    names = {name for module in PUBLIC for name in import_module(module).__all__}
    assert names & set(vars(brian2)) <= {name.rpartition(".")[2] for name in RELEASES[0]}
