"""What compiling adds to the README's example, beside the time that importing Brian2 takes."""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .measure import seconds, verdict

_TURNS = 5


def _python(code: str, cache: str) -> float:
    environment = os.environ | {"BRIAN_EVENTS_CACHE": cache}
    command = [sys.executable, "-c", code]
    return seconds(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))


def report() -> None:
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    example = re.findall(r"^```python\n(.*?)^```", readme, re.DOTALL | re.MULTILINE)[0]
    turns = []
    for _ in range(_TURNS):
        with TemporaryDirectory() as cache:
            turns.append([_python(code, cache) for code in (example, example, "import brian2")])
    cold, warm, importing = np.median(turns, axis=0)
    print(f"The README's example: {cold:.1f} s with an empty cache, and then {warm:.1f} s")
    print(f"  Importing Brian2 takes {importing:.1f} s")
    ratio = (cold - warm) / importing
    verdict("compiling / importing Brian2", ratio, ratio <= 2, "at most 2")
