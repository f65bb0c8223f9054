"""Arrays and frames into the library, and columns back out."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import InputError, existing

if TYPE_CHECKING:
    import pandas as pd

Array: TypeAlias = NDArray[np.float64]


class _Column(NamedTuple):
    kind: Literal["doubles", "singles", "seconds", "dates", "utc", "words"]
    values: NDArray[Any] | list[str]


def _dates(times: NDArray[np.datetime64], *, is_utc: bool) -> _Column:
    """As nanoseconds since 1970. Whole days, and what 64 bits of those cannot hold, go as text."""
    nanoseconds = times.astype("datetime64[ns]")
    has_seconds = np.datetime_data(times.dtype)[0] in ("s", "ms", "us", "ns")
    if has_seconds and np.array_equal(nanoseconds.astype(times.dtype), times, equal_nan=True):
        return _Column("utc" if is_utc else "dates", nanoseconds.view(np.int64))
    return _Column("words", np.datetime_as_string(times, timezone="UTC" if is_utc else "naive").tolist())


def _column(values: Any) -> _Column:
    if isinstance(values, _Column):
        return values
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        in_utc = values.dt.tz_convert(None) if hasattr(values, "dt") else values.tz_convert(None)
        return _dates(np.asarray(in_utc), is_utc=True)
    if getattr(dtype, "numpy_dtype", None) == np.float32:  # pandas' nullable and Arrow types
        values = values.to_numpy(dtype=np.float32, na_value=np.nan)
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"a column must have one dimension, and this has {array.ndim}")
    if array.dtype.kind == "M":
        return _dates(array, is_utc=False)
    if array.dtype.kind == "m":
        return _Column("seconds", array / np.timedelta64(1, "s"))
    # A field of a packed record is not aligned, and is copied.
    if array.dtype.kind == "f" and array.dtype.itemsize <= 4:
        return _Column("singles", np.require(array, np.float32, ["C", "A"]))
    if array.dtype.kind in "fiub":
        return _Column("doubles", np.require(array, np.float64, ["C", "A"]))
    return _Column("words", [str(value) for value in array])


def _of_pandas(data: Any) -> list[tuple[Any, Any]]:
    """The levels of its index, which often hold the time, and then its columns."""
    levels = [data.index.get_level_values(k) for k in range(data.index.nlevels)]
    named = [(level.name or ("timestamp" if level.dtype.kind in "Mm" else None), level) for level in levels]
    columns = [(" ".join(map(str, name)) if isinstance(name, tuple) else name, values) for name, values in data.items()]
    return [*((name, level) for name, level in named if name and name not in data.columns), *columns]


def _of_polars(column: Any) -> Any:
    return _dates(column.to_numpy(), is_utc=True) if getattr(column.dtype, "time_zone", None) else column.to_numpy()


def _named(data: Any) -> list[tuple[Any, Any]]:
    if isinstance(data, Mapping):
        return list(data.items())
    if hasattr(data, "get_columns"):
        return [(column.name, _of_polars(column)) for column in data.get_columns() if not column.dtype.is_nested()]
    if hasattr(data, "iloc"):
        return _of_pandas(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.shape[1] < max(data.shape[0], 4):
        columns = list(data.T)
    elif isinstance(data, tuple | list) and len(data) == 3 and np.ndim(data[2]) == 2:
        columns = [*data[:2], *np.transpose(data[2])]
    elif isinstance(data, tuple | list) and len(data) in (2, 3):
        columns = list(data)
    else:
        raise TypeError(
            "a log is a path or several, a frame, a dict of columns, or (time, current, voltage) as a tuple or columns"
        )
    cells = ["voltage_v"] if len(columns) == 3 else [f"cell_{k}_v" for k in range(1, len(columns) - 1)]
    return list(zip(["time_s", "current_a", *cells], columns, strict=False))


def _as_paths(data: Any) -> list[Any] | None:
    """The items of a collection of paths, or of an iterator such as `Path.glob` gives."""
    if not isinstance(data, list | tuple | set | frozenset | Iterator):
        return None
    items = list(data)
    return items if all(isinstance(item, str | os.PathLike) for item in items) else None


def several_logs(data: Any) -> list[Any]:
    """For a function to which each path, or each item of a list, is a log of its own."""
    paths = _as_paths(data)
    if paths is not None:
        return paths
    return data if isinstance(data, list) else [data]


def source(data: Any) -> _native.Log | str | list[str] | _native.Table:
    """What the library takes for a log."""
    if isinstance(data, str | os.PathLike):
        return existing(data)
    if (paths := _as_paths(data)) is not None:
        if not paths:
            raise InputError("the list of a log's files is empty")
        return [existing(path) for path in paths]
    if isinstance(native := getattr(data, "_native", None), _native.Log):
        return native
    columns = [(str(name), _column(values)) for name, values in _named(data)]
    if len({len(column.values) for _, column in columns}) > 1:
        lengths = ", ".join(f"{name} {len(column.values)}" for name, column in columns)
        raise InputError(f"the columns differ in length: {lengths}")
    return _native.Table([(name, column.kind, column.values) for name, column in columns])


@contextmanager
def current_as_file(options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The options of a simulation, whose config can only name its `current`."""
    current = options.get("current")
    if current is None or isinstance(current, str | os.PathLike):
        yield options
        return
    # Its voltage, if it has one, shows the sign.
    given = [(f"data.{key}", f'"{options[key]}"') for key in ["discharge"] if options.get(key)]
    log = _native.Estimator(None, list(given), 1, []).read_current(source(current))
    with tempfile.TemporaryDirectory() as folder:
        log.write_csv(path := os.path.join(folder, "current.csv"))
        yield {**options, "current": path, "discharge": "positive"}


def arrays(columns: Sequence[tuple[str, bytes]]) -> dict[str, Array]:
    return {name: np.frombuffer(values, dtype=np.float64) for name, values in columns}


def frame(columns: Any) -> "pd.DataFrame":
    import pandas as pd  # It takes longer to import than a fit takes.

    return pd.DataFrame(columns)


def with_texts(rows: "pd.DataFrame", column: str) -> "pd.DataFrame":
    """Gives a column of text one type, whatever it holds. What is missing is NaN, as when pandas reads a CSV file."""
    return rows.assign(**{column: rows[column].astype(object).where(rows[column].notna(), np.nan)})
