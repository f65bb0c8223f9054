"""Estimates a battery's equivalent circuit from its everyday voltage and current logs.

A log is a path, a folder or a list of paths with one battery's files, a pandas or Polars frame, a dict of columns,
`(time_s, current_a, voltage_v)` as a tuple or as an array's columns, or a `Log`. Each function takes `config`, a TOML
file, and on top of it any of its keys: by their last name (`capacity_ah=60`), or by section
(`fixed={"CPE1.phi": 0.5}`).
"""

import warnings as _warnings
from functools import partial as _partial
from typing import Any as _Any
from typing import TypeVar as _TypeVar
from typing import overload as _overload

from . import _identifiability, _native, _options, _solvers, _tables
from ._errors import EcmfitError, EcmfitWarning, InputError, MissingFileError, NoResultError
from ._errors import Path as _Path
from ._health import Finding, Health, Imbalance, Interval
from ._identifiability import Design, SpectrumFits
from ._notes import Note
from ._problem import Problem
from ._results import Calibration, Comparison, Estimate, Log, Model, Parameter, Prediction, Study, Suite, Track
from ._results import Result as _Result
from ._running import Jacobians, Simulator, SocEstimate, Step

__version__: str = _native.VERSION
__all__ = [
    "Calibration",
    "Comparison",
    "Design",
    "EcmfitError",
    "EcmfitWarning",
    "Estimate",
    "Finding",
    "Health",
    "Imbalance",
    "InputError",
    "Interval",
    "Jacobians",
    "Log",
    "MissingFileError",
    "Model",
    "NoResultError",
    "Note",
    "Parameter",
    "Prediction",
    "Problem",
    "Simulator",
    "SocEstimate",
    "SpectrumFits",
    "Step",
    "Study",
    "Suite",
    "Track",
    "calibrate",
    "check_solver",
    "compare",
    "compare_suite",
    "design",
    "fit",
    "fit_spectrum",
    "health",
    "predict",
    "problem",
    "read",
    "simulator",
    "soc",
    "study",
    "suite",
    "synth",
    "track",
]

_Warned = _TypeVar("_Warned", bound="Log | Problem | _Result[_Any]")
_AnyModel = Model | Estimate | Track | Calibration | Health | _Path


def _estimator(function: str, config: _Path | None, threads: int | None, options: dict[str, _Any]) -> _native.Estimator:
    options, functions = _solvers.split(options)
    # Only a calibration solves one problem at a time while it uses more threads, and Python runs one solver at a time.
    if functions and function != "calibrate":
        threads = 1
    return _options.estimator(config, _options.settings(function, options), threads, functions)


def _call(
    function: str, log: _Any, config: _Path | None, threads: int | None, options: dict[str, _Any]
) -> tuple[_native.Estimator, _Any]:
    """The estimator, and the log as it takes it."""
    for key, _ in _options.settings(function, _solvers.split(options)[0]) if isinstance(log, Log) else []:
        if key.startswith("data.") and key not in ("data.from_s", "data.until_s", "data.temperature_c"):
            raise InputError(f"`{key}` is for reading, and this log is already read; pass it to `read`")
    return _estimator(function, config, threads, options), _tables.source(log)


def _warned(result: _Warned) -> _Warned:
    """Raises the warnings that put a result in doubt. Its notes only say what was done."""
    for warning in result.warnings:
        if warning.level == "warning":
            _warnings.warn(warning.message, EcmfitWarning, stacklevel=3)
    return result


def read(log: _Any, *, config: _Path | None = None, **options: _Any) -> Log:
    """Reads and repairs a log."""
    estimator, data = _call("read", log, config, 1, options)
    return _warned(Log(estimator.read(data)))


def _model(model: _AnyModel) -> _native.Model:
    if not isinstance(model, Model):
        model = model.model() if isinstance(model, Estimate | Track | Calibration | Health) else Model.load(model)
    return model._native


def _fit_spectrum(spectrum: _Any, config: _Path | None, threads: int | None, options: dict[str, _Any]) -> SpectrumFits:
    native = _estimator("fit", config, threads, options).fit_spectrum(_identifiability.measured(spectrum))
    fits = SpectrumFits(native)
    if not native.is_usable():
        raise NoResultError(f"no parameter is identified. {fits.warnings[0].message}")
    return fits


def fit_spectrum(
    spectrum: _Any, *, config: _Path | None = None, threads: int | None = None, **options: _Any
) -> SpectrumFits:
    """Fits a circuit to each spectrum of a file, or to `(frequency_hz, impedance_ohm)`. It needs no starting values."""
    return _warned(_fit_spectrum(spectrum, config, threads, options))


@_overload
def fit(*, spectrum: _Any, config: _Path | None = None, **options: _Any) -> SpectrumFits: ...
@_overload
def fit(log: _Any, *, spectrum: _Any = None, config: _Path | None = None, **options: _Any) -> Estimate: ...
def fit(
    log: _Any = None, *, spectrum: _Any = None, config: _Path | None = None, **options: _Any
) -> Estimate | SpectrumFits:
    """Estimates the circuit of one cell. Raises `NoResultError` if no parameter is identified.

    With a `spectrum` it is one fit of both, and without a log it is `fit_spectrum`.
    """
    if log is None and spectrum is not None:
        return _warned(_fit_spectrum(spectrum, config, 1, options))
    estimator, data = _call("fit", log, config, 1, options)
    native = estimator.fit(data, None if spectrum is None else _identifiability.measured(spectrum))
    try:
        native.require_usable()
    except NoResultError as error:
        error.estimate = Estimate(native)
        raise
    return _warned(Estimate(native))


def track(log: _Any, *, config: _Path | None = None, threads: int | None = None, **options: _Any) -> Track:
    """Fits every cell in each `window` of time, or in each SOC bin of `soc_step`."""
    estimator, data = _call("track", log, config, threads, options)
    return _warned(Track(estimator.track(data)))


def health(log: _Any = None, *, config: _Path | None = None, threads: int | None = None, **options: _Any) -> Health:
    """One battery's findings, and its capacity and resistance over its log. `capacity_ah` is the rated capacity.

    With `state`, the log is added to the history in that file, and the result is of all of it. It then needs no log.
    """
    if log is None:
        return _warned(Health(_estimator("health", config, threads, options).health([])))
    estimator, data = _call("health", log, config, threads, options)
    return _warned(Health(estimator.health(data)))


def calibrate(
    logs: _Any, *, validate: _Any = None, config: _Path | None = None, threads: int | None = None, **options: _Any
) -> Calibration:
    """Fits one model over SOC, temperature and current to a log or a list of logs, and scores it on `validate`."""
    fitted = _tables.several_logs(logs)
    others = _tables.several_logs([] if validate is None else validate)
    sources = [_call("calibrate", log, config, threads, options)[1] for log in fitted + others]
    native = _estimator("calibrate", config, threads, options).calibrate(sources[: len(fitted)], sources[len(fitted) :])
    # It raises `NoResultError` if the fit did not settle.
    native.model()
    return _warned(Calibration(native))


def predict(
    model: _AnyModel,
    log: _Any,
    *,
    config: _Path | None = None,
    **options: _Any,
) -> Prediction:
    """Runs a model on a log, or on `(time_s, current_a)` alone, from rest at `soc0`.

    A column `power_w` may take the current's place. It stops at `min_voltage_v` and `max_voltage_v`.
    """
    native = _model(model)
    estimator, data = _call("predict", log, config, 1, options)
    return _warned(Prediction(estimator.predict(native, data)))


def simulator(model: _AnyModel, soc: float, *, config: _Path | None = None, **options: _Any) -> Simulator:
    """A model to step by current or by power, at rest at this SOC."""
    return Simulator(_estimator("predict", config, 1, options).simulator(_model(model), soc))


def soc(model: _AnyModel, log: _Any, *, config: _Path | None = None, **options: _Any) -> SocEstimate:
    """The SOC along a log with its band, from no starting value. With `smooth=True` it uses the later rows too.

    With `min_voltage_v` and `max_voltage_v`, each row also has its energy, and its power for a `horizon`.
    """
    native = _model(model)
    estimator, data = _call("soc", log, config, 1, options)
    return _warned(SocEstimate(estimator.soc(native, data)))


def synth(*, config: _Path | None = None, threads: int | None = None, **options: _Any) -> Log:
    """Simulates a cell, or a pack of `cells`, that provides frequency reserve, or carries a given `current`.

    That is a path, or time and current in any form that a log can have. The log has the `truth`.
    """
    with _tables.current_as_file(options) as with_path:
        return _warned(Log(*_estimator("synth", config, threads, with_path).synth()))


def design(
    model: _AnyModel | None = None, *, config: _Path | None = None, threads: int | None = None, **options: _Any
) -> Design:
    """The errors to expect from the log that `synth` would make, and the length for `want={"CPE1.Q": "1%"}`."""
    native = None if model is None else _model(model)
    with _tables.current_as_file(options) as with_path:
        return _warned(Design(_estimator("design", config, threads, with_path).design(native)))


def study(*, config: _Path | None = None, threads: int | None = None, **options: _Any) -> Study:
    """Measures the estimator's accuracy over `runs` simulated logs. `command` is "fit", the default, or "health"."""
    with _tables.current_as_file(options) as with_path:
        return _warned(Study(_estimator("study", config, threads, with_path).study()))


def _frozen(data: _Any, config: _Path | None, given: _options.Settings) -> Problem:
    native, log = _options.estimator(config, given, 1).problem(data)
    return Problem(native, _partial(_frozen, log, config, given))


def problem(log: _Any, *, config: _Path | None = None, **options: _Any) -> Problem:
    """The least-squares problem of `fit`, with the logger, the weights and the OCV's segments frozen."""
    data = _call("problem", log, config, 1, options)[1]
    return _warned(_frozen(data, config, _options.settings("problem", _solvers.split(options)[0])))


def _of_suite(name: str | None, seed: int | None) -> Problem:
    return suite(problems=[str(name)], seed=seed)[0]


def suite(*, problems: list[str] | None = None, seed: int | None = None) -> list[Problem]:
    """The problems of `compare_suite`, or those of them with these names. `seed` gives other noise and another load."""
    natives = _estimator("compare", None, 1, {"problems": problems, "seed": seed}).suite()
    names = [Problem(native).name for native in natives]
    return [Problem(native, _partial(_of_suite, name, seed)) for native, name in zip(natives, names, strict=True)]


def compare(log: _Any, *, config: _Path | None = None, **options: _Any) -> Comparison:
    """Gives a log's problem to every solver of this build, and to a dict of `solvers`; or to a list of them alone."""
    estimator, data = _call("compare", log, config, 1, options)
    return _warned(Comparison(estimator.compare(data)))


def compare_suite(*, config: _Path | None = None, **options: _Any) -> Suite:
    """Gives the same solvers a built-in set of problems."""
    return _warned(Suite(_estimator("compare", config, 1, options).compare_suite()))


def check_solver(solver: _solvers.Solver) -> list[str]:
    """Runs the conformance suite of the built-in solvers on a function, and describes each case that it fails."""
    return _native.check_solver(_solvers.Function(_solvers.name_of(solver), solver))
