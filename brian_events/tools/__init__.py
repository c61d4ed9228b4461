"""What the command line needs beyond the public names."""

from ..base.files import atomic_write, check_destination
from ..base.units import ms_or_nan
from ..base.versions import library_versions
from ..io.csv_output import csv_text
from ..io.lab_files import detect_cells
from ..simulation.building.cache import PROGRAM, size_bound, user_cache
from ..simulation.building.compiler import find_compiler, how_to_get_a_compiler, processor, usable_cores
from ..simulation.code.schemes import FIXED_METHODS
from ..simulation.settings import TARGETS
from .doctor import trial_build

__all__ = [
    "FIXED_METHODS",
    "PROGRAM",
    "TARGETS",
    "atomic_write",
    "check_destination",
    "csv_text",
    "detect_cells",
    "find_compiler",
    "how_to_get_a_compiler",
    "library_versions",
    "ms_or_nan",
    "processor",
    "size_bound",
    "trial_build",
    "usable_cores",
    "user_cache",
]
