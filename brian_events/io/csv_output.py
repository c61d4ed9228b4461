"""Tables as CSV, in which text stays text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.files import atomic_write

# A spreadsheet computes a cell that begins so. One that is set to other separators begins cells after those.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def _as_text(cell: Any) -> Any:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell


def csv_text(table: pd.DataFrame) -> str:
    """An apostrophe goes before each label or title that would be taken for a formula."""
    safe = table.apply(lambda x: x if x.dtype.kind in "fiub" else x.astype(object).map(_as_text))
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    with atomic_write(path) as file:
        file.write(csv_text(table).encode())
