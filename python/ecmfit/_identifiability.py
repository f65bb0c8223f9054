"""The results of `design` and `fit_spectrum`, and a spectrum as the library takes it."""

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native, _tables
from ._errors import InputError, Path, existing
from ._results import Parameter, Result, impedances, parameter_of

if TYPE_CHECKING:
    import pandas as pd


def measured(spectrum: Any) -> _native.Spectrum:
    """From a path, or from frequencies and complex impedances."""
    if isinstance(spectrum, str | os.PathLike):
        return _native.Spectrum.load(existing(spectrum))
    if not isinstance(spectrum, tuple | list) or len(spectrum) != 2:
        raise TypeError("a spectrum is a path, or (frequency_hz, impedance_ohm) with complex impedances")
    frequency_hz, impedance_ohm = np.asarray(spectrum[0], dtype=float), np.asarray(spectrum[1])
    if frequency_hz.ndim != 1 or impedance_ohm.ndim != 1 or impedance_ohm.dtype.kind != "c":
        raise InputError("a spectrum's frequencies and its complex impedances must each have one dimension")
    return _native.Spectrum(frequency_hz.tolist(), [(z.real, z.imag) for z in impedance_ohm.tolist()])


class SpectrumFits(Result[_native.SpectrumFits]):
    """A circuit fitted to each spectrum. Of a lone one, `fits["R0"]` is short for `fits.rows[0]["R0"]`."""

    @property
    def rows(self) -> list[dict[str, Parameter]]:
        """Each spectrum's parameters: from the lowest SOC, and otherwise as the file has them."""
        of_rows = (row["parameters"] for row in self._document["rows"])
        return [{name: parameter_of(fields) for name, fields in parameters.items()} for parameters in of_rows]

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Of a lone spectrum."""
        if len(rows := self.rows) != 1:
            raise InputError(f"there are {len(rows)} spectra; take one from `rows`")
        return rows[0]

    def __getitem__(self, name: str) -> Parameter:
        return self.parameters[name]

    def impedance(self, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """Each row's impedance in ohms."""
        return impedances(self._native, frequency_hz)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each spectrum. What is not identified is NaN."""
        return _tables.frame(_tables.arrays(self._native.columns()))

    def to_csv(self, path: Path) -> None:
        self._native.write_csv(path)

    def report(self, path: Path) -> None:
        self._native.report(path)


class Design(Result[_native.Design]):
    """The errors to expect from a planned log. `to_dict()` has what is `confounded`, and the `remedies`."""

    @property
    def verdict(self) -> list[str]:
        return list(self._document["verdict"])

    @property
    def needed_s(self) -> float | None:
        """The length that gives what is wanted."""
        needed_s: float | None = self._document["needed_s"]
        return needed_s

    def to_frame(self) -> "pd.DataFrame":
        """By the log's length: each parameter's standard error in percent."""
        rows = []
        for row in self._document["durations"]:
            errors_pct = {name: row["error_pct"][name] for name in self._document["parameters"]}
            finite_or_not = {name: math.inf if pct is None else pct for name, pct in errors_pct.items()}
            rows.append({"duration_s": row["duration_s"], **finite_or_not})
        return _tables.frame(rows).set_index("duration_s")

    def report(self, path: Path) -> None:
        self._native.report(path)
