"""Names that a model cannot use, because Brian2, C++ or this package already does."""

import re

from brian2 import Equations, NeuronGroup

_OUR_PREFIXES = ("ev_", "syn_")
_OURS = {"event_time", "v_pre", "v_post", "pre", "post"}
_GROUP_ATTRIBUTES = """
    active clock contained_objects equations event_codes events group method method_options name namespace
    order resetter spikes start state_updater stop subexpression_updater thresholder user_equations variables
    when indices codeobj_class method_choice
"""
_CPP = """
    alignas alignof asm auto bitand bitor bool brian case catch char compl const constexpr decltype default
    delete do double enum errno explicit export extern false float friend goto inline int32_t int64_t long
    mutable namespace new noexcept nullptr operator private protected public register short signed size_t
    sizeof static std stderr stdin stdout struct switch template this throw true typedef typeid typename union
    unsigned using virtual void volatile xor BUFSIZ EDOM EIO EOF ERANGE HUGE_VAL INFINITY MAXFLOAT NAN NULL
    M_E M_LN2 M_LN10 M_PI M_SQRT2
"""


def _owner(name: str) -> str | None:
    if name in _OURS or name.startswith(_OUR_PREFIXES):
        return f"brian_events (which keeps {', '.join([*sorted(_OURS), *(p + '*' for p in _OUR_PREFIXES)])})"
    if name in _CPP.split():
        return "the C++ language"
    if name in _GROUP_ATTRIBUTES.split() or hasattr(NeuronGroup, name):
        return "Brian2's NeuronGroup"
    try:
        Equations.check_identifier(name)
    except (SyntaxError, ValueError):
        return "Brian2 (a unit, function, constant or special variable)"
    return None


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z](\w*[A-Za-z0-9])?", name, flags=re.ASCII):
        raise ValueError(f"{name!r} is not a valid name; use letters and digits, joined by underscores.")
    if owner := _owner(name):
        raise ValueError(f"The name {name!r} clashes with one of {owner}; rename it, say to 'my_{name}_1'.")
