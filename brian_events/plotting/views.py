"""What the plots need of a result. Results import the plots, so the plots cannot import results."""

from collections.abc import Sequence
from typing import Any, Protocol

import pandas as pd
from brian2 import Quantity

from ..analysis.curves.equilibria import Equilibrium


class Tabled(Protocol):
    @property
    def table(self) -> pd.DataFrame: ...


class Shifts(Tabled, Protocol):
    def equilibria(self, mismatch: Quantity) -> Sequence[Equilibrium]: ...


class Traced(Tabled, Protocol):
    @property
    def events(self) -> pd.DataFrame | None: ...
    @property
    def traces(self) -> pd.DataFrame | None: ...


class Lags(Tabled, Protocol):
    @property
    def status(self) -> str: ...
    @property
    def lag(self) -> Quantity | None: ...


class Tongue(Tabled, Protocol):
    @property
    def border(self) -> pd.DataFrame: ...


def expect(name: str, result: Any, attribute: str, what: str) -> None:
    if isinstance(result, type) or not hasattr(result, attribute):
        raise TypeError(f"{name} must be {what}, not {type(result).__name__}.")
