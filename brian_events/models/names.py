"""Names that a model cannot use, because Brian2 or this package already does."""

import re

from brian2 import Equations, NeuronGroup

from .timed_arrays import TABLE

_OUR_PREFIX = "ev_"
_OURS = ("v_pre", "v_post")

# The engine gives a model's names a prefix. In a plain NeuronGroup they stand as they are, beside these.
_IN_A_PLAIN_GROUP = """
    event_time pre post active clock contained_objects equations event_codes events group method
    method_options name namespace order resetter spikes start state_updater stop subexpression_updater
    thresholder user_equations variables when indices codeobj_class method_choice
"""
_CPP = """
    alignas alignof asm auto bitand bitor bool brian case catch char compl const constexpr decltype default
    delete do double enum errno explicit export extern false float friend goto inline int32_t int64_t long
    mutable namespace new noexcept nullptr operator private protected public register short signed size_t
    sizeof static std stderr stdin stdout struct switch template this throw true typedef typeid typename union
    unsigned using virtual void volatile xor BUFSIZ EDOM EIO EOF ERANGE HUGE_VAL INFINITY MAXFLOAT NAN NULL
    M_E M_LN2 M_LN10 M_PI M_SQRT2
"""


def why_not(name: str) -> str | None:
    """Why a model cannot have this name, if it cannot."""
    if not re.fullmatch(r"[A-Za-z](\w*[A-Za-z0-9])?", name, flags=re.ASCII):
        return f"{name!r} is not a valid name; use letters and digits, joined by underscores."
    if name in _OURS or (name.startswith(_OUR_PREFIX) and not name.startswith(TABLE)):
        return _clash(name, f"brian_events (which keeps {', '.join(_OURS)} and {_OUR_PREFIX}*)")
    try:
        Equations.check_identifier(name)
    except (SyntaxError, ValueError):
        return _clash(name, "Brian2 (a unit, function, constant or special variable)")
    return None


def _clash(name: str, owner: str) -> str:
    return f"The name {name!r} clashes with one of {owner}; rename it, say to 'my_{name}_1'."


def check_name(name: str) -> None:
    if complaint := why_not(name):
        raise ValueError(complaint)


def check_fits_a_plain_group(name: str) -> None:
    if name in _CPP.split():
        raise ValueError(_clash(name, "the C++ language"))
    if name in _IN_A_PLAIN_GROUP.split() or name.startswith("syn_") or hasattr(NeuronGroup, name):
        raise ValueError(_clash(name, "the NeuronGroup that to_brian makes"))
