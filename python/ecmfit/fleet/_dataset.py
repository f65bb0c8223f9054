"""The data set: one Parquet file for each log, written whole or not at all.

Rows lie in the folder itself, and error records in `_errors`, which Parquet readers pass over. Each file says in its
metadata what it was made from, so there is no index that could disagree with it.
"""

import hashlib
import json
import os
import re
import uuid
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .._errors import Path as AnyPath
from .._errors import existing
from .._results import Note

_ERRORS = "_errors"
_PARTIAL = "_partial"
_STAMP = b"ecmfit.stamp"
_WARNINGS = b"ecmfit.warnings"
_TYPES = {"log": pa.string(), "cell": pa.string(), "status": pa.string(), "error": pa.string(), "samples": pa.int64()}


@dataclass(frozen=True)
class Entry:
    """One log's place in a data set."""

    folder: Path
    log: str

    def _path(self, failed: bool) -> Path:
        readable = re.sub(r"[^A-Za-z0-9-]+", "-", Path(self.log).name)[:60]
        name = f"log-{readable}-{hashlib.sha256(os.fsencode(self.log)).hexdigest()[:16]}.parquet"
        return self.folder / _ERRORS / name if failed else self.folder / name

    def is_current(self, stamp: str, failed: bool) -> bool:
        """Whether it holds rows, or else an error record, made from what `stamp` stands for."""
        try:
            return bool((pq.read_schema(self._path(failed)).metadata or {}).get(_STAMP) == stamp.encode())
        except (OSError, pa.ArrowInvalid):
            return False

    def write_rows(self, rows: pd.DataFrame, warnings: list[Note], stamp: str) -> None:
        self._write(rows, {_STAMP: stamp, _WARNINGS: json.dumps(warnings)}, failed=False)

    def write_error(self, message: str, stamp: str) -> None:
        self._write(pd.DataFrame({"error": [message]}), {_STAMP: stamp}, failed=True)

    def _write(self, rows: pd.DataFrame, metadata: dict[bytes, str], failed: bool) -> None:
        rows.insert(0, "log", os.fsencode(self.log).decode(errors="replace"))
        schema = pa.schema([(column, _TYPES.get(column, pa.float64())) for column in rows.columns])
        table = pa.Table.from_pandas(rows, schema=schema, preserve_index=False).replace_schema_metadata(metadata)
        path = self._path(failed)
        partial = self.folder / _PARTIAL / f"{path.stem}.{uuid.uuid4().hex}"
        with partial.open("wb") as file:
            pq.write_table(table, file)
            file.flush()
            os.fsync(file.fileno())
        # In this order, a crash leaves at worst a log that is missing, and so is done again.
        self._path(not failed).unlink(missing_ok=True)
        partial.replace(path)


def create(folder: Path) -> None:
    for name in (_ERRORS, _PARTIAL):
        (folder / name).mkdir(parents=True, exist_ok=True)


def sweep(folder: Path, entries: list[Entry]) -> None:
    """Removes what workers that died while writing these entries left behind."""
    names = {entry._path(failed=False).stem for entry in entries}
    for partial in (folder / _PARTIAL).iterdir():
        if partial.stem in names:
            partial.unlink(missing_ok=True)


def _files(folder: AnyPath, *below: str) -> list[Path]:
    return sorted(Path(existing(folder), *below).glob("log-*.parquet"))


def _read(files: list[Path], *columns: str) -> pd.DataFrame:
    frames = [pd.read_parquet(file) for file in files] or [pd.DataFrame(columns=list(columns))]
    return pd.concat(frames, ignore_index=True).sort_values("log", kind="stable", ignore_index=True)


def read_rows(folder: AnyPath) -> pd.DataFrame:
    """Every row: `log`, then the columns of a track. For more than memory holds, use `dask.dataframe.read_parquet`."""
    return _read(_files(folder), "log")


def read_errors(folder: AnyPath) -> pd.DataFrame:
    """The `log` and the `error` of each log that gave no rows."""
    return _read(_files(folder, _ERRORS), "log", "error")


def read_warnings(folder: AnyPath) -> pd.DataFrame:
    """The `log`, `code` and `message` of every warning. Cells that stand out have the code `outlier`."""
    tables = (pq.read_table(file, columns=["log"]) for file in _files(folder))
    rows = [
        (table["log"][0].as_py(), *note) for table in tables for note in json.loads(table.schema.metadata[_WARNINGS])
    ]
    return pd.DataFrame(rows, columns=["log", "code", "message"])
