"""`brian_events.protocols`, which a `protocols.py` beside the user's script cannot hide.

Its source is the top-level `protocols` folder, which this file loads under its own name. A wheel also holds
that folder as a true subpackage, where type checkers find it and which then takes this file's place.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from protocols import *  # noqa: F403
else:
    _spec = spec_from_file_location(__name__, Path(__file__).parents[1] / "protocols" / "__init__.py")
    sys.modules[__name__] = module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules[__name__])
