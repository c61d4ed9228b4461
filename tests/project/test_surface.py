"""What was released keeps working, and the protocols use nothing that a user could not."""

import ast
import inspect
import json
from dataclasses import fields, is_dataclass
from importlib import import_module

import brian2
import pytest

from ..common import DATA, ROOT

# Each name with its parameters: "=" marks a default, and "by name" one that cannot be given by position.
RELEASED = json.loads((DATA / "released_surface.json").read_text())
PUBLIC = (
    "brian_events",
    "brian_events.analysis",
    "brian_events.experiment",
    "brian_events.plotting",
    "protocols",
)


@pytest.mark.parametrize("name", [name for name in RELEASED if ":" not in name])
def test_released_names_take_the_same_calls(name):
    module, _, attribute = name.rpartition(".")
    assert attribute in import_module(module).__all__
    item = getattr(import_module(module), attribute)
    for key in (key for key in RELEASED if key.partition(":")[0] == name):
        member = key.partition(":")[2]
        assert (
            not member
            or hasattr(item, member)
            or (is_dataclass(item) and member in [f.name for f in fields(item)])
        )
        if RELEASED[key] is not None:
            assert_accepts(getattr(item, member) if member else item, RELEASED[key])


def assert_accepts(function, released):
    now = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    old = {text.split()[0].strip("*="): text for text in released}
    in_order = [name for name, text in old.items() if " " not in text and "*" not in text]
    assert [x.name for x in now if x.kind is x.POSITIONAL_OR_KEYWORD][: len(in_order)] == in_order
    assert set(old) <= {x.name for x in now}
    needed = {x.name for x in now if x.default is x.empty and x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)}
    assert needed <= {name for name, text in old.items() if "=" not in text}


@pytest.mark.parametrize(
    "path",
    [p for p in (ROOT / "protocols").rglob("*.py") if "cli" not in p.parts],
    ids=lambda path: path.name,
)
def test_a_built_in_protocol_uses_the_public_api_alone(path):
    tree = ast.parse(path.read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not [x.name for x in node.names if x.name.startswith("_")]
            if (node.module or "").startswith("brian_events"):
                assert node.module in PUBLIC
                assert {x.name for x in node.names} <= set(import_module(node.module).__all__)
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
            assert ast.unparse(node.value) in ("self", "cls")


def test_no_new_name_is_hidden_by_a_star_import_of_brian2():
    names = {name for module in PUBLIC for name in import_module(module).__all__}
    assert names & set(vars(brian2)) <= {name.rpartition(".")[2] for name in RELEASED}
