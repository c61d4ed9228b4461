"""`python -m benchmarks [PART ...]` runs the parts named, or all of them."""

import os
import shutil
import subprocess
import sys
import warnings

from brian_events import ResultWarning

from . import borders, circuits, diagrams, first_result, maps, orbits, recordings, scaling, warm_call
from .measure import COMMAND


def _compilers() -> None:
    for compiler in filter(shutil.which, ("g++", "clang++")):
        subprocess.run([COMMAND, "doctor"], env=os.environ | {"CXX": compiler})


PARTS = {
    "compilers": _compilers,
    "first": first_result.report,
    "map": maps.report_map,
    "studies": maps.report_studies,
    "peers": warm_call.report,
    "others": warm_call.report_others,
    "branches": orbits.report_branches,
    "diagram": diagrams.report,
    "border": borders.report,
    "rounds": orbits.report_rounds,
    "scaling": scaling.report,
    "circuits": circuits.report,
    "recordings": recordings.report,
    "locking": recordings.report_locking,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ResultWarning)  # short runs do not settle
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Choose parts from: {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        print(flush=True)
        PARTS[name]()
