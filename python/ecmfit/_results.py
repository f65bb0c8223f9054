"""What the functions return."""

import html
import json
import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native, _options, _tables
from ._errors import InputError, Path, existing
from ._kept import Kept
from ._notes import Note as Note  # Pickles name it here.
from ._tables import Array

if TYPE_CHECKING:
    import pandas as pd

Native = TypeVar("Native", bound="_native._Result")


def _page(leading: list[str], frame: "pd.DataFrame", notes: list[Note]) -> str:
    """For a notebook. The notes are left to `warnings`."""
    doubts = [f"Warning: {note.message}" for note in notes if note.level == "warning"]
    before, after = ("".join(f"<p>{html.escape(text)}</p>" for text in texts) for texts in (leading, doubts))
    return before + str(frame.to_html(max_rows=20, notebook=True)) + after


@dataclass(frozen=True)
class Parameter:
    """One estimate, in SI units. Use `value` only if it is `identified`; if not, `note` says why."""

    value: float
    unit: str
    std_error: float
    ci95: tuple[float, float]
    identified: bool
    fixed: bool
    note: str | None
    profile_ci95: tuple[float, float] | None = None
    """With `profile=True`. An end that the data do not bound is infinite."""


def _interval(ends: list[float | None]) -> tuple[float, float]:
    """JSON has null for infinity."""
    low, high = ends
    return -math.inf if low is None else low, math.inf if high is None else high


def parameter_of(fields: dict[str, Any]) -> Parameter:
    return Parameter(
        value=fields["value"],
        unit=fields["unit"],
        std_error=math.inf if fields["std_error"] is None else fields["std_error"],
        ci95=_interval(fields["ci95"]),
        identified=fields["identified"],
        fixed=fields["fixed"],
        note=fields.get("note"),
        profile_ci95=_interval(fields["profile_ci95"]) if "profile_ci95" in fields else None,
    )


def impedances(
    native: _native.Estimate | _native.Track | _native.SpectrumFits, frequency_hz: ArrayLike
) -> NDArray[np.complex128]:
    """A spectrum for each of its rows."""
    hz, values = np.asarray(frequency_hz, dtype=float), native.values()
    ohms = _native.impedance(native.circuit_config(), values, hz.ravel().tolist())
    return np.frombuffer(ohms, dtype=np.complex128).reshape((len(values), *hz.shape)).copy()


class Log:
    """A valid log: time increases, and a positive current discharges. NaN marks a missing voltage."""

    def __init__(self, native: _native.Log, truth: list[dict[str, float]] | None = None) -> None:
        self._native = native
        self._columns = _tables.arrays(native.columns())
        self.time_s: Array = self._columns["time_s"]
        self.current_a: Array = self._columns["current_a"]
        self.cells: dict[str, Array] = dict(list(self._columns.items())[2:])
        """The voltages of each cell, by the title of its column."""
        celsius = native.temperature_c()
        self.temperature_c: Array | None = None if celsius is None else np.frombuffer(celsius, dtype=np.float64)
        """The middle of the temperature probes, if the log has any."""
        self.warnings = [Note.of_level(*warning) for warning in native.warnings()]
        self.truth = truth
        """Of a simulated log, each cell's true parameters."""

    @property
    def voltage_v(self) -> Array:
        """The voltages of a log that has one cell."""
        if len(self.cells) != 1:
            raise InputError(f"the log has {len(self.cells)} cells; take one from `cells`")
        return next(iter(self.cells.values()))

    def __len__(self) -> int:
        return len(self.time_s)

    def __repr__(self) -> str:
        cells = "1 cell" if len(self.cells) == 1 else f"{len(self.cells)} cells"
        return f"<Log of {cells}: {len(self)} samples over {self.time_s[-1] - self.time_s[0]:g} s>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Log, (self._native, self.truth)

    def _repr_html_(self) -> str:
        return _page([], self.to_frame(), self.warnings)

    def to_frame(self) -> "pd.DataFrame":
        return _tables.frame(self._columns)

    def to_csv(self, path: Path) -> None:
        self._native.write_csv(path)


class Model:
    """A saved model, to predict with or to export."""

    def __init__(self, native: _native.Model) -> None:
        self._native = native

    @classmethod
    def load(cls, path: Path) -> "Model":
        return cls(_native.Model.load(existing(path)))

    def __repr__(self) -> str:
        points = (document := self.to_dict())["points"]
        return f"<Model {document['circuit']}, SOC {points[0]['soc_min']:.2f} to {points[-1]['soc_max']:.2f}>"

    def to_dict(self) -> dict[str, Any]:
        """The content of its file."""
        return dict(json.loads(self._native.json()))

    def save(self, path: Path) -> None:
        self._native.save(path)

    def export(self, path: Path, *, to: str, **options: Any) -> dict[str, Any]:
        """Writes it for another tool, and gives the error of any reduction, and the warnings."""
        estimator = _options.estimator(None, _options.settings("export", {"to": to, **options}), None)
        return dict(json.loads(estimator.export(self._native, path)))


class Result(ABC, Generic[Native]):
    def __init__(self, native: Native) -> None:
        self._native = native
        self._document = self.to_dict()
        self.circuit: str = self._document.get("circuit", "")
        self.warnings = [Note.of_level(**warning) for warning in self._document["warnings"]]

    def __repr__(self) -> str:
        notes = sorted(self.warnings, key=lambda note: note.level != "warning")
        return "\n".join([self._native.text().rstrip(), *(f"{note.level}: {note.message}" for note in notes)])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._native if isinstance(self._native, Kept) else Kept(self._native),)

    def _repr_html_(self) -> str:
        return _page(self._document.get("verdict", [self.circuit]), self.to_frame(), self.warnings)

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame": ...

    def to_dict(self) -> dict[str, Any]:
        """What the command line prints with `--json`."""
        return dict(json.loads(self._native.json()))


class Estimate(Result[_native.Estimate]):
    """The parameters of one cell. `estimate["R0"]` is short for `estimate.parameters["R0"]`."""

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return {name: parameter_of(fields) for name, fields in self._document["parameters"].items()}

    def __getitem__(self, name: str) -> Parameter:
        return self.parameters[name]

    @property
    def rmse_v(self) -> float:
        return float(self._document["fit"]["rmse_v"])

    @property
    def capacity_ah(self) -> float | None:
        """With an OCV curve, if the log moves far enough along it. `to_dict()` has `capacity_ah_se`."""
        capacity_ah: float | None = self._document["capacity_ah"]
        return capacity_ah

    @property
    def logger(self) -> dict[str, Any]:
        """How the log was recorded, by the keys of the JSON. `findings` has it in words."""
        return dict(self._document["logger"])

    @cached_property
    def residuals_v(self) -> Array:
        """Measured minus modelled voltage at each sample."""
        return np.frombuffer(self._native.residuals(), dtype=np.float64)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter."""
        rows = [{"parameter": name, **asdict(parameter)} for name, parameter in self.parameters.items()]
        for row in rows:
            row["ci95_low"], row["ci95_high"] = row.pop("ci95")
            if profile_ci95 := row.pop("profile_ci95"):
                row["profile_low"], row["profile_high"] = profile_ci95
        return _tables.frame(rows).set_index("parameter")

    @property
    def candidates(self) -> list[dict[str, Any]]:
        """With `circuit="auto"`: all that were tried, from the best evidence."""
        return list(self._document.get("candidates", []))

    @property
    def spectrum(self) -> dict[str, Any] | None:
        """Of a joint fit: its error on the spectrum, and its `disagreements` with the log."""
        spectrum: dict[str, Any] | None = self._document.get("spectrum")
        return spectrum

    def impedance(self, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """The circuit's impedance in ohms, without the slope of the OCV."""
        return impedances(self._native, frequency_hz)[0, ...]

    def relaxation(self) -> "pd.DataFrame":
        """The log's distribution of relaxation times with its band, which needs no circuit, and the circuit's."""
        return _tables.frame(_tables.arrays(self._native.relaxation()))

    def model(self) -> Model:
        return Model(self._native.model())

    def save(self, path: Path) -> None:
        """Writes the model file, as `--save` does."""
        self.model().save(path)

    def report(self, path: Path, *, eis: Path | None = None) -> None:
        """Writes the HTML report, with a measured spectrum if `eis` names one."""
        self._native.report(path, None if eis is None else existing(eis))


def track_frame(names: list[str], rows: list[dict[str, Any]]) -> "pd.DataFrame":
    def plain(*keys: str) -> dict[str, list[Any]]:
        return {key: [row[key] for row in rows] for key in keys}

    def with_errors(suffix: str) -> dict[str, list[Any]]:
        return {
            f"{name}{suffix}{ending}": [row[f"parameters{suffix}"].get(name, {}).get(field) for row in rows]
            for name in names
            for ending, field in (("", "value"), ("_se", "std_error"))
        }

    columns = plain("cell", "start_s", "end_s", "soc_min", "soc_max", "samples", "status", "rmse_v")
    columns |= plain("ocv_slope_v_per_ah") | with_errors("")
    columns |= plain("start_time", "temperature_c", "capacity_ah", "capacity_ah_se") | with_errors("_ref")
    numeric = {column: float for column in columns if column not in ("cell", "samples", "status", "start_time")}
    return _tables.with_texts(_tables.frame(columns).astype(numeric), "start_time")


class Track(Result[_native.Track]):
    """A row for each cell in each window or SOC bin."""

    @property
    def logger(self) -> dict[str, dict[str, Any]]:
        """How each cell was recorded, by its name."""
        return dict(self._document["logger"])

    @property
    def logger_changes(self) -> list[dict[str, Any]]:
        """The windows in which the logger had changed: `start_s`, `start_time` and the new `logger`."""
        # A track that an earlier release pickled has none.
        return list(self._document.get("logger_changes", []))

    @property
    def outliers(self) -> list[dict[str, Any]]:
        """The cells that stand out: `cell`, `parameter`, `deviation_pct` and `score`."""
        return list(self._document["outliers"])

    @property
    def verdict(self) -> list[str]:
        """What can be trusted, what has changed, and which cells to look at."""
        return list(self._document["verdict"])

    @property
    def trends(self) -> list[dict[str, Any]]:
        """From the log's start to its end: `cell`, `parameter`, `change_pct` and `ci95`."""
        return list(self._document["trends"])

    def to_frame(self) -> "pd.DataFrame":
        """The columns of the command line's table. What is not identified is NaN."""
        return track_frame(self._document["parameters"], self._document["rows"])

    def to_csv(self, path: Path) -> None:
        self._native.write_csv(path)

    def impedance(self, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """Each row's impedance in ohms; NaN unless all of its parameters are identified."""
        return impedances(self._native, frequency_hz)

    def model(self) -> Model:
        """The SOC-dependent model, from a track of one cell by SOC."""
        return Model(self._native.model())

    def save(self, path: Path) -> None:
        """Writes that model's file, as `--save` does."""
        self.model().save(path)

    def report(self, path: Path) -> None:
        self._native.report(path)


class Calibration(Result[_native.Calibration]):
    """One model over SOC, temperature and current. `to_dict()` has its activation energies and its hysteresis."""

    @property
    def rmse_v(self) -> float:
        """On the logs that it was fitted to."""
        return float(self._document["rmse_v"])

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """By name, at 25 C and the middle of the logs' SOC: `value`, `unit`, `ci95` and the dependences."""
        return dict(self._document["parameters"])

    def to_frame(self) -> "pd.DataFrame":
        """A row for each log, fitted or for validation."""
        uses = {"logs": "fitted", "validation": "validation"}
        return _tables.frame([{"use": use, **score} for key, use in uses.items() for score in self._document[key]])

    def model(self) -> Model:
        return Model(self._native.model())

    def save(self, path: Path) -> None:
        """Writes the model file, as `--save` does."""
        self.model().save(path)

    def report(self, path: Path) -> None:
        self._native.report(path)


class Prediction(Result[_native.Prediction]):
    """A model's voltage for a log's current."""

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return _tables.arrays(self._native.columns())

    @property
    def predicted_v(self) -> Array:
        return self._columns["predicted_v"]

    @property
    def rmse_v(self) -> float | None:
        """The error, if the log has a voltage."""
        rmse_v: float | None = self._document["rmse_v"]
        return rmse_v

    @property
    def energy(self) -> dict[str, float]:
        """`discharged_wh`, `charged_wh` and `loss_wh`."""
        # A prediction that an earlier release pickled has none.
        return dict(self._document.get("energy", {}))

    @property
    def stopped(self) -> dict[str, Any] | None:
        """The `reason` and the `time_s`, if a limit ended it early."""
        stopped: dict[str, Any] | None = self._document.get("stopped")
        return stopped

    def to_frame(self) -> "pd.DataFrame":
        return _tables.frame(self._columns)

    def to_csv(self, path: Path) -> None:
        self._native.write_csv(path)


class Study(Result[_native.Study]):
    """The estimator's accuracy over many simulated logs."""

    @property
    def passed(self) -> bool:
        """Whether some run gave a result, and no limit was broken."""
        return self._native.passed()

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter."""
        rows = [{"parameter": name, **figures} for name, figures in self._document["parameters"].items()]
        return _tables.frame(rows).set_index("parameter").drop(columns=["errors_pct", "misses"])

    def report(self, path: Path) -> None:
        self._native.report(path)


class Comparison(Result[_native.Comparison]):
    """One problem on several solvers."""

    def to_frame(self) -> "pd.DataFrame":
        """A row for each solver, with a column for each parameter."""
        rows = self.to_dict()["solvers"]
        for row in rows:
            row.update({name: fields["value"] for name, fields in row.pop("parameters").items()})
            row.update(row.pop("counts"))
            row.pop("history", None)
        return _tables.frame(rows).set_index("name")

    def history(self) -> "pd.DataFrame":
        """A row for each improvement of each solver's best point: `solver`, `evaluations` and `sum_of_squares`."""
        solvers = self._document["solvers"]
        return _tables.frame([{"solver": row["name"], **record} for row in solvers for record in row["history"]])

    def report(self, path: Path) -> None:
        self._native.report(path)


class Suite(Result[_native.Suite]):
    """Several solvers on each problem of the built-in suite."""

    def to_frame(self) -> "pd.DataFrame":
        """A row for each solver. `to_dict()` has each problem."""
        return _tables.frame(self._document["solvers"]).set_index("name")

    def report(self, path: Path) -> None:
        self._native.report(path)
