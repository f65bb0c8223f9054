"""Keyword arguments as keys and values of the TOML config."""

import datetime
import json
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from . import _native
from ._errors import InputError, Path, existing

Settings: TypeAlias = list[tuple[str, str | None]]

_KEYS = frozenset(_native.Estimator.keys())
_SECTIONS = frozenset(key.partition(".")[0] for key in _KEYS)
_FITTING = ("data", "cell", "model", "fit", "valsa", "logger")
# Where each function looks for a key that is given without its section, in order.
_PLACES = {
    "read": _FITTING,
    "fit": _FITTING,
    "calibrate": ("calibrate", *_FITTING),
    "health": ("health", *_FITTING),
    "predict": ("data", "cell", "logger", "limits"),
    "soc": ("soc", "limits", "data", "cell", "logger"),
    "export": ("export", "cell", "data"),
    "track": ("track", *_FITTING),
    "problem": _FITTING,
    "compare": ("compare", *_FITTING),
    "synth": ("cell", "model", "synth", "data"),
    "design": ("design", "cell", "model", "synth", "fit", "data"),
    "study": ("study", "cell", "model", "synth", "fit", "valsa", "logger", "data"),
}
# The config file's keys that an option takes the place of.
_OVERRIDES = {
    "track.window": ["track.soc_step"],
    "track.soc_step": ["track.window", "track.step", "track.midnight"],
    "synth.current": ["synth.duration"],
}


def _toml(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value), ensure_ascii=False)
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return repr(float(np.timedelta64(value) / np.timedelta64(1, "s")))
    if isinstance(value, datetime.date):
        return _toml(value.isoformat())
    if isinstance(value, np.datetime64):
        return _toml(str(value))
    if isinstance(value, numbers.Real):
        return repr(int(value) if isinstance(value, numbers.Integral) else float(value))
    if isinstance(value, Mapping):
        pairs = (f"{_toml(str(name))} = {_toml(inner)}" for name, inner in value.items() if inner is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, Iterable):
        items = np.asarray(value) if hasattr(value, "__array__") else value
        return f"[{', '.join(map(_toml, items))}]"
    raise TypeError(f"an option cannot be a {type(value).__name__}")


def _flatten(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _flatten(f"{key}.{name}", inner)
    elif value is not None:
        yield key, _toml(value)


def _key(function: str, name: str, value: Any) -> str:
    if name == "solver" and not isinstance(value, Mapping):
        return "solver.name"
    # A study does not read the section of that name, which is for a model that is run.
    if function == "study" and name == "limits":
        return "study.limits"
    if "." in name or (name in _SECTIONS and isinstance(value, Mapping)):
        return name
    keys = (f"{section}.{name}" for section in _PLACES[function])
    # The library answers an unknown name with the nearest key.
    return next((key for key in keys if any(f"{known}.".startswith(f"{key}.") for known in _KEYS)), name)


def settings(function: str, options: Mapping[str, Any]) -> Settings:
    """Dotted keys with TOML values. A key without a value is unset."""
    given = [pair for name, value in options.items() for pair in _flatten(_key(function, name, value), value)]
    return [*((other, None) for key, _ in given for other in _OVERRIDES.get(key, [])), *given]


def estimator(
    config: Path | None, given: Settings, threads: int | None, functions: "Sequence[_native._Function]" = ()
) -> _native.Estimator:
    if threads is not None and not 1 <= threads <= 1024:
        raise InputError("threads must be from 1 to 1024")
    return _native.Estimator(None if config is None else existing(config), given, threads or 0, functions)


def with_absolute_paths(config: Path | None, given: Settings) -> Settings:
    """The settings for a process with another working directory."""
    given = list(given)
    for key, others in (("cell.ocv", "track.activation_from"), ("track.activation_from", "cell.ocv")):
        elsewhere = ("synth.frequency", "synth.current", "study.baseline", "design.model", "health.state")
        unset: Settings = [(other, None) for other in (others, *elsewhere)]
        paths = [os.path.abspath(path) for path in estimator(config, [*given, *unset], 1).files()]
        if paths:
            given.append((key, json.dumps(paths if len(paths) > 1 else paths[0], ensure_ascii=False)))
    return given
