"""Tracking each log of a fleet."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client

from .. import _native, _options
from .._errors import EcmfitError, InputError
from .._errors import Path as AnyPath
from .._results import Track
from . import _cluster, _dataset
from ._dataset import Entry

# Counts the changes of what a file holds, each of which has every log tracked again.
_LAYOUT = 2


@dataclass(frozen=True)
class Summary:
    """What became of the logs. Each is in one count."""

    tracked: int
    """Got their rows in this run."""
    unchanged: int
    """Already had them."""
    failed: int
    """Have an error record, from this run or an earlier one."""


@dataclass(frozen=True)
class _Job:
    """How to track a log, with paths that hold in any working directory."""

    config: str | None
    settings: _options.Settings
    digest: str
    names: list[str]
    """Of the circuit's parameters."""

    @classmethod
    def checked(cls, config: AnyPath | None, given: _options.Settings) -> "_Job":
        file = None if config is None else os.path.abspath(config)
        estimator = _options.estimator(file, given, 1)
        # A mistake in the settings is one error here, not a record for every log.
        names = estimator.check_track()
        given = _options.with_absolute_paths(file, given)
        files = [Path(path) for path in (file, *estimator.files()) if path and os.path.isfile(path)]
        contents = [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]
        described = json.dumps([_native.VERSION, _LAYOUT, sorted(dict(given).items()), contents])
        return cls(file, given, hashlib.sha256(described.encode()).hexdigest(), names)

    def stamp(self, log: str) -> str:
        status = os.stat(log)
        return f"{self.digest} {status.st_size} {status.st_mtime_ns}"


def _track(entry: Entry, job: _Job) -> str:
    """One task. It may run any number of times, and leaves the same file."""
    # This stamp matches nothing, so a fault that is not the file's own is tried again in the next run.
    stamp = "retry"
    try:
        with open(entry.log, "rb"):
            stamp = job.stamp(entry.log)
        if outcome := entry.outcome(stamp):
            return outcome
        track = Track(_options.estimator(job.config, job.settings, 1).track(entry.log))
    except (EcmfitError, OSError, RuntimeError) as error:
        entry.write_error(str(error), stamp if isinstance(error, EcmfitError) else "retry")
        return "failed"
    entry.write_rows(track, stamp)
    return "tracked"


def _paths(logs: AnyPath | Iterable[AnyPath], out: Path) -> Iterator[str]:
    for path in (Path(os.path.abspath(log)) for log in ([logs] if isinstance(logs, str | os.PathLike) else logs)):
        if not path.is_dir():
            yield str(path)
            continue
        for file in sorted(path.rglob("*")):
            hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            if file.is_file() and not hidden and not file.is_relative_to(out):
                yield str(file)


def execute(
    logs: AnyPath | Iterable[AnyPath],
    out: AnyPath,
    scheduler: str | Client | None,
    workers: int | None,
    config: AnyPath | None,
    given: _options.Settings,
) -> Summary:
    job, folder = _Job.checked(config, given), Path(os.path.abspath(out))
    entries = [Entry(folder, log, job.names) for log in dict.fromkeys(_paths(logs, folder))]
    if not entries:
        raise InputError("there are no logs to track")
    _cluster.check_workers(scheduler, workers)
    _dataset.create(folder, job.names)
    with _cluster.connected(scheduler, workers) as client:
        each = _cluster.run_each(client, _track, entries, job)
    for entry, outcome in zip(entries, each, strict=True):
        if outcome is None:
            entry.write_error("several workers died while tracking it; it may not fit in their memory", "retry")
    outcomes = Counter(outcome or "failed" for outcome in each)
    _dataset.sweep(folder, entries)
    return Summary(outcomes["tracked"], outcomes["unchanged"], outcomes["failed"])


def run(
    logs: AnyPath | Iterable[AnyPath],
    out: AnyPath,
    *,
    scheduler: str | Client | None = None,
    workers: int | None = None,
    config: AnyPath | None = None,
    **options: Any,
) -> Summary:
    """Tracks each log into the data set `out`, unless neither it nor the settings have changed.

    `logs` are files, or folders to search. `scheduler` is an address or a `Client`; without one, a local cluster of
    `workers` processes runs for the call. `config` and `options` are those of `ecmfit.track`.
    """
    return execute(logs, out, scheduler, workers, config, _options.settings("track", options))
