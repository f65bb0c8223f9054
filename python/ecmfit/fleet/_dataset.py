"""The data set: one Parquet file for each log, written whole or not at all.

A log that failed has a file with no rows, so that every reader can take the whole folder. Each file says in its
metadata what it was made from, so there is no index that could disagree with it.
"""

import hashlib
import json
import os
import re
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .._errors import Path as AnyPath
from .._errors import existing
from .._results import Track, track_frame
from .._tables import with_texts

# Where the first release kept its error records.
_OLD_ERRORS = "_errors"
_PARTIAL = "_partial"
_STAMP = b"ecmfit.stamp"
_WARNINGS = b"ecmfit.warnings"
_FINDINGS = b"ecmfit.findings"
_ERROR = b"ecmfit.error"
_TEXTS = ("log", "cell", "status", "start_time")


def _schema(rows: pd.DataFrame) -> pa.Schema:
    types = {**dict.fromkeys(_TEXTS, pa.string()), "samples": pa.int64()}
    return pa.schema([(column, types.get(column, pa.float64())) for column in ["log", *rows.columns]])


def _write(table: pa.Table, path: Path) -> None:
    partial = path.parent / _PARTIAL / f"{path.stem}.{uuid.uuid4().hex}"
    with partial.open("wb") as file:
        pq.write_table(table, file)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def _error_table(names: list[str], log: str, message: str, stamp: str | bytes) -> pa.Table:
    metadata = {_STAMP: stamp, _ERROR: json.dumps([log, message])}
    return _schema(track_frame(names, [])).with_metadata(metadata).empty_table()


@dataclass(frozen=True)
class Entry:
    """One log's place in a data set whose circuit has parameters of these `names`."""

    folder: Path
    log: str
    names: list[str]

    @property
    def path(self) -> Path:
        readable = re.sub(r"[^A-Za-z0-9-]+", "-", Path(self.log).name)[:60]
        return self.folder / f"log-{readable}-{hashlib.sha256(os.fsencode(self.log)).hexdigest()[:16]}.parquet"

    @property
    def _name(self) -> str:
        return os.fsencode(self.log).decode(errors="replace")

    def outcome(self, stamp: str) -> str | None:
        """`unchanged` or `failed`, if its file was made from what `stamp` stands for."""
        try:
            metadata = _metadata(self.path)
        except (OSError, pa.ArrowInvalid):
            return None
        if metadata.get(_STAMP) != stamp.encode():
            return None
        return "failed" if _ERROR in metadata else "unchanged"

    def write_rows(self, track: Track, stamp: str) -> None:
        rows, document = track.to_frame(), track.to_dict()
        findings = {key: document[key] for key in ("verdict", "trends", "outliers", "drifting")}
        findings["levels"] = [note.level for note in track.warnings]
        findings["whole"] = document["pack"]["trends"] if document["pack"] else document["trends"]
        table = pa.Table.from_pandas(rows.assign(log=self._name), schema=_schema(rows), preserve_index=False)
        metadata = {_STAMP: stamp, _WARNINGS: json.dumps(track.warnings), _FINDINGS: json.dumps(findings)}
        _write(table.replace_schema_metadata(metadata), self.path)

    def write_error(self, message: str, stamp: str) -> None:
        _write(_error_table(self.names, self._name, message, stamp), self.path)


def create(folder: Path, names: list[str]) -> None:
    """Makes the folder, or brings one of the first release to today's layout. A crash leaves one that still opens."""
    (folder / _PARTIAL).mkdir(parents=True, exist_ok=True)
    for file in _files(folder):
        try:
            columns = pq.read_schema(file).names
        except pa.ArrowInvalid:
            continue  # It is tracked again, if its log is listed.
        if "start_time" not in columns:
            table, own = pq.read_table(file), [name for name in columns if f"{name}_se" in columns]
            for field in list(_schema(track_frame(own, [])))[len(columns) :]:
                table = table.append_column(field, pa.nulls(len(table), field.type))
            _write(table, file)
    for file in _files(folder, _OLD_ERRORS):
        old = pq.read_table(file)
        log, message = (old[column][0].as_py() for column in ("log", "error"))
        _write(_error_table(names, log, message, old.schema.metadata[_STAMP]), folder / file.name)
        file.unlink()
    if (old_errors := folder / _OLD_ERRORS).is_dir() and not any(old_errors.iterdir()):
        old_errors.rmdir()


def sweep(folder: Path, entries: list[Entry]) -> None:
    """Removes what workers that died while writing these entries left behind."""
    names = {entry.path.stem for entry in entries}
    for partial in (folder / _PARTIAL).iterdir():
        if partial.stem in names:
            partial.unlink(missing_ok=True)


def _files(folder: AnyPath, *below: str) -> list[Path]:
    return sorted(Path(existing(folder), *below).glob("log-*.parquet"))


def _metadata(file: Path) -> dict[bytes, bytes]:
    return dict(pq.read_schema(file).metadata or {})


def _files_with_rows(folder: AnyPath) -> list[Path]:
    return [file for file in _files(folder) if _ERROR not in _metadata(file)]


def read_rows(folder: AnyPath) -> pd.DataFrame:
    """Every row: `log`, then the columns of a track. For more than memory holds, use `dask.dataframe.read_parquet`."""
    frames = [pd.read_parquet(file) for file in _files_with_rows(folder)] or [pd.DataFrame(columns=["log"])]
    rows = pd.concat(frames, ignore_index=True).sort_values("log", kind="stable", ignore_index=True)
    return with_texts(rows, "start_time") if "start_time" in rows else rows


def read_errors(folder: AnyPath) -> pd.DataFrame:
    """The `log` and the `error` of each log that gave no rows."""
    errors = dict(pd.read_parquet(file).iloc[0].tolist() for file in _files(folder, _OLD_ERRORS))
    errors |= dict(json.loads(own[_ERROR]) for own in map(_metadata, _files(folder)) if _ERROR in own)
    return pd.DataFrame(sorted(errors.items()), columns=["log", "error"])


def findings(folder: AnyPath) -> dict[str, dict[str, Any]]:
    """What each log's track found beside its rows. One from the first release has only its `warnings`."""
    found = {}
    for file in _files_with_rows(folder):
        table = pq.read_table(file, columns=["log"])
        own = json.loads(table.schema.metadata.get(_FINDINGS, "{}"))
        found[table["log"][0].as_py()] = {**own, "warnings": json.loads(table.schema.metadata[_WARNINGS])}
    return found


def read_warnings(folder: AnyPath) -> pd.DataFrame:
    """The `log`, `code`, `message` and `level` of every warning. Cells that stand out have the code `outlier`."""
    rows = [
        (log, *note, level)
        for log, own in findings(folder).items()
        for note, level in zip(own["warnings"], own.get("levels", ["warning"] * len(own["warnings"])), strict=True)
    ]
    return pd.DataFrame(rows, columns=["log", "code", "message", "level"])
