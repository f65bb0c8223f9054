"""What `health` returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native, _tables
from ._errors import Path
from ._results import Model, Result
from ._tables import Array

if TYPE_CHECKING:
    import pandas as pd

_PERIOD_COLUMNS = (
    "start_s",
    "end_s",
    "start_time",
    "capacity_ah",
    "capacity_low_ah",
    "capacity_high_ah",
    "resistance_ohm",
    "resistance_low_ohm",
    "resistance_high_ohm",
    "soh_pct",
    "soh_low_pct",
    "soh_high_pct",
    "cycles",
    "throughput_ah",
    "temperature_c",
    "rmse_v",
)
_CELL_FIGURES = (
    "resistance_pct",
    "resistance_ohm",
    "capacity_pct",
    "capacity_ah",
    "offset_v",
    "soc_pct",
    "charge_ah",
    "self_discharge_a",
    "self_discharge_pct_per_day",
)


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95 % interval."""

    value: float
    ci95: tuple[float, float]


@dataclass(frozen=True)
class Finding:
    """One fault. `cell` is its column's title, or `None` for the whole battery, and `status` is `watch` or `act`."""

    kind: str
    cell: str | None
    start_s: float
    start_time: str | None
    status: str
    message: str
    size: float
    unit: str


@dataclass(frozen=True)
class Imbalance:
    """How far apart a pack's cells are, and what balancing would win back. A percentage needs a capacity."""

    spread_v: Interval | None
    spread_pct: Interval | None
    recoverable_ah: Interval | None
    recoverable_pct: Interval | None
    lowest_cell: str | None
    highest_cell: str | None


def _interval(value: float | None, ci95: list[float | None] | None) -> Interval | None:
    if value is None:
        return None
    # JSON has null for infinity.
    low, high = ci95 or (None, None)
    return Interval(value, (-math.inf if low is None else low, math.inf if high is None else high))


def _figure(figure: dict[str, Any] | None) -> Interval | None:
    return None if figure is None else _interval(figure["value"], figure["ci95"])


class Health(Result[_native.Health]):
    """One battery's findings, capacity and resistance. A figure is at the log's end, and `None` if not known."""

    def _figure(self, key: str) -> Interval | None:
        return _figure(self._document[key])

    @property
    def status(self) -> str:
        """That of the worst finding: `ok`, `watch` or `act`."""
        return str(self._document["status"])

    @property
    def findings(self) -> list[Finding]:
        """From the worst."""
        return [Finding(**finding) for finding in self._document["findings"]]

    @property
    def cells(self) -> "pd.DataFrame":
        """Each cell against the median cell, by its title. `_low` and `_high` are the ends of a figure's interval."""
        columns: dict[str, list[float | None]] = {}
        for name in _CELL_FIGURES:
            figures = [_figure(cell[name]) for cell in self._document["cells"]]
            columns[name] = [None if figure is None else figure.value for figure in figures]
            columns[f"{name}_low"] = [None if figure is None else figure.ci95[0] for figure in figures]
            columns[f"{name}_high"] = [None if figure is None else figure.ci95[1] for figure in figures]
        titles = [cell["cell"] for cell in self._document["cells"]]
        return _tables.frame(columns).astype(float).set_axis(titles).rename_axis("cell")

    @property
    def imbalance(self) -> Imbalance | None:
        """It needs each cell's voltage, or the highest and the lowest."""
        found = self._document["imbalance"]
        if found is None:
            return None
        return Imbalance(
            spread_v=_figure(found["spread_v"]),
            spread_pct=_figure(found["spread_pct"]),
            recoverable_ah=_figure(found["recoverable_ah"]),
            recoverable_pct=_figure(found["recoverable_pct"]),
            lowest_cell=found["lowest_cell"],
            highest_cell=found["highest_cell"],
        )

    @property
    def name(self) -> str:
        """Of the battery: that of its state's file, or else of its file or its folder."""
        return str(self._document["name"])

    @property
    def verdict(self) -> list[str]:
        """The worst findings, the state of health, what has changed, and what that rests on."""
        return list(self._document["verdict"])

    @property
    def fits(self) -> bool:
        """Whether the model describes the log. If not, what rests on the model is withheld."""
        return bool(self._document["fits"])

    @property
    def usable(self) -> bool:
        """Whether it has a capacity, a change of it, or a resistance."""
        return self._native.is_usable()

    @property
    def soh_pct(self) -> Interval | None:
        """The capacity in percent of the rated one, or else of that at the log's start."""
        return _interval(self._document["soh_pct"], self._document["soh_ci95_pct"])

    @property
    def capacity_ah(self) -> Interval | None:
        """The charge from full to empty at the log's usual current."""
        return self._figure("capacity_ah")

    @property
    def basis(self) -> str:
        """What set full and empty: `voltage`, `ocv`, `bms_soc`, or `relative` if nothing did."""
        return str(self._document["capacity_ah"]["basis"])

    @property
    def resistance_ohm(self) -> Interval | None:
        """The drop 10 s into a step of current, or one row in a slower log, at 25 C and mid SOC."""
        return self._figure("resistance_ohm")

    @property
    def energy_wh(self) -> Interval | None:
        """From full to empty at the log's usual current."""
        return self._figure("energy_wh")

    @property
    def round_trip_efficiency_pct(self) -> Interval | None:
        return self._figure("round_trip_efficiency_pct")

    @property
    def equivalent_full_cycles(self) -> Interval | None:
        return self._figure("equivalent_full_cycles")

    @property
    def trends(self) -> list[dict[str, Any]]:
        """From the log's start to its end: `parameter`, `change_pct` and `ci95`."""
        return list(self._document["trends"])

    @property
    def evidence(self) -> list[dict[str, Any]]:
        """What each `kind` of evidence says by itself: `count`, `capacity_ah` and `change_pct`."""
        return list(self._document["evidence"])

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """Of the model, by name, at 25 C and mid SOC: `value`, `unit`, `ci95` and the dependences."""
        return dict(self._document["parameters"])

    @property
    def ocv(self) -> Array:
        """The curve that was learnt, in rows of an SOC and a voltage, as the option `ocv` takes it."""
        return np.array(self._document["ocv"], dtype=np.float64).reshape(-1, 2)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each period, with the columns of the command line's table. What is not known is NaN."""
        columns = {name: [period[name] for period in self._document["periods"]] for name in _PERIOD_COLUMNS}
        numeric = {name: float for name in _PERIOD_COLUMNS if name != "start_time"}
        return _tables.with_texts(_tables.frame(columns).astype(numeric), "start_time")

    def to_csv(self, path: Path) -> None:
        self._native.write_csv(path)

    def metrics(self) -> str:
        """The status and the figures in Prometheus' text format."""
        return self._native.metrics()

    def save_metrics(self, path: Path) -> None:
        """Writes those, as `--metrics` does."""
        _native.write_file(path, self.metrics().encode())

    def save_ocv(self, path: Path) -> None:
        """Writes the curve, as `--ocv-out` does."""
        self._native.write_ocv(path)

    def model(self) -> Model:
        """Of the battery as it is at the log's end."""
        return Model(self._native.model())

    def save(self, path: Path) -> None:
        """Writes that model's file, as `--save` does."""
        self.model().save(path)

    def report(self, path: Path) -> None:
        self._native.report(path)
