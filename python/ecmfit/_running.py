"""A model that is stepped from Python, and the result of `soc`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _tables
from ._errors import Path
from ._health import Interval
from ._results import Result
from ._tables import Array

if TYPE_CHECKING:
    import pandas as pd


class Step(NamedTuple):
    """The row at which a step ended. A positive current discharges."""

    current_a: float
    voltage_v: float
    soc: float


@dataclass(frozen=True)
class Jacobians:
    """The state and the voltage after a step, and their exact derivatives by the state before it and by its current."""

    state: Array
    voltage_v: float
    state_by_state: Array
    state_by_current: Array
    voltage_by_state: Array
    voltage_by_current: float


class Simulator:
    """A cell that is stepped from row to row, as `predict` steps it. `ecmfit.simulator` makes one.

    A step ends at a row with the given current. Over the step, the current is as in the model's logs: usually that of
    the row before, held. A step of 0 s changes the current at once, as a log's first row needs.
    """

    def __init__(self, native: _native.Simulator) -> None:
        self._native = native
        self.state_names = native.state_names()

    def __repr__(self) -> str:
        return f"<Simulator with {len(self.state_names)} states, at an SOC of {self.soc:.4f}>"

    def copy(self) -> "Simulator":
        return Simulator(self._native.copy())

    def __copy__(self) -> "Simulator":
        return self.copy()

    def __deepcopy__(self, memo: object) -> "Simulator":
        return self.copy()

    @property
    def state(self) -> Array:
        """A copy: the SOC first, then each term's states, and last the current at the last row. Assign to change it."""
        return np.array(self._native.state())

    @state.setter
    def state(self, state: ArrayLike) -> None:
        self._native.set_state(np.asarray(state, dtype=float).ravel().tolist())

    @property
    def soc(self) -> float:
        return self._native.state()[0]

    @property
    def temperature_c(self) -> float:
        return self._native.temperature_c()

    @temperature_c.setter
    def temperature_c(self, temperature_c: float) -> None:
        self._native.set_temperature_c(temperature_c)

    def step(self, current_a: float, step_s: float) -> Step:
        return Step(*self._native.step(current_a, step_s))

    def step_by_power(self, power_w: float, step_s: float) -> Step:
        """If no current gives the power, it raises `NoResultError`, and the state stays."""
        return Step(*self._native.step_by_power(power_w, step_s))

    def jacobians(self, current_a: float, step_s: float) -> Jacobians:
        """Of the step that `step` would take. The state stays."""
        state, volts, by_state, by_current, volts_by_state, ohms = self._native.jacobians(current_a, step_s)
        return Jacobians(
            np.array(state), volts, np.array(by_state), np.array(by_current), np.array(volts_by_state), ohms
        )


class SocEstimate(Result[_native.SocEstimate]):
    """The SOC at each row of a log. `to_frame()` has all columns, and `to_dict()` the figures at the log's end."""

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return _tables.arrays(self._native.columns())

    @property
    def time_s(self) -> Array:
        return self._columns["time_s"]

    @property
    def soc(self) -> Array:
        return self._columns["soc"]

    @property
    def soc_low(self) -> Array:
        """Of the 95 % band."""
        return self._columns["soc_low"]

    @property
    def soc_high(self) -> Array:
        return self._columns["soc_high"]

    @property
    def current_offset_a(self) -> Interval:
        """What the sensor adds towards discharge, at the log's end."""
        fields = self._document["current_offset_a"]
        return Interval(fields["value"], tuple(fields["ci95"]))

    def to_frame(self) -> "pd.DataFrame":
        return _tables.frame(self._columns)

    def to_csv(self, path: Path) -> None:
        self._native.write_csv(path)

    def report(self, path: Path) -> None:
        self._native.report(path)
