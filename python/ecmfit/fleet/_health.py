"""The health of each battery of a fleet, each resumed from its state."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client

from .. import _native, _options
from .._errors import EcmfitError, InputError
from .._errors import Path as AnyPath
from .._health import Health
from . import _batteries, _cluster, _health_page
from ._batteries import Battery
from ._health_table import FleetHealth, Row, row_of, tabulate

TABLE = "health.csv"
PAGE = "health.html"


@dataclass(frozen=True)
class _Job:
    """The settings, with paths that hold in any working directory."""

    config: str | None
    settings: _options.Settings

    def run(self, battery: Battery, logs: list[str]) -> Health:
        state = ("health.state", json.dumps(str(battery.state), ensure_ascii=False))
        health = Health(_options.estimator(self.config, [*self.settings, state], 1).health(logs))
        health.report(battery.report)
        return health


def _from_state(battery: Battery, job: _Job, reason: str) -> Row:
    """What is known of a battery whose log could not be added."""
    try:
        health = job.run(battery, []) if battery.state.exists() else None
    except (EcmfitError, OSError, RuntimeError):
        health = None
    return row_of(battery, health, reason)


def _assess(battery: Battery, job: _Job) -> Row:
    """One task. It may run any number of times: a state takes the same file only once."""
    if not battery.is_listed:
        return _from_state(battery, job, "its log is no longer among those given")
    try:
        battery.create()
        return row_of(battery, job.run(battery, [battery.log]), None)
    except (EcmfitError, OSError, RuntimeError, UnicodeError) as error:
        return _from_state(battery, job, str(error))


def execute(
    logs: AnyPath | Iterable[AnyPath],
    out: AnyPath,
    scheduler: str | Client | None,
    workers: int | None,
    config: AnyPath | None,
    given: _options.Settings,
) -> FleetHealth:
    if any(key == "health.state" for key, _ in given):
        raise InputError("each battery of a fleet has its state in the output folder, so `state` cannot be set")
    file = None if config is None else os.path.abspath(config)
    job = _Job(file, _options.with_absolute_paths(file, given))
    folder = Path(os.path.abspath(out))
    batteries = _batteries.find(logs, folder)
    if not batteries:
        raise InputError("there are no logs")
    if any(Path(battery.log) in (folder / TABLE, folder / PAGE) for battery in batteries):
        raise InputError(f"{TABLE} and {PAGE} in the output folder would be written over a log")
    _cluster.check_workers(scheduler, workers)
    folder.mkdir(parents=True, exist_ok=True)
    with _cluster.connected(scheduler, workers) as client:
        outcomes = _cluster.run_each(client, _assess, batteries, job)
    killed = "several workers died on it; it may not fit in their memory"
    fleet = tabulate([row or row_of(battery, None, killed) for battery, row in zip(batteries, outcomes, strict=True)])
    _native.write_file(folder / TABLE, fleet.to_csv().encode())
    _native.write_file(folder / PAGE, _health_page.page(fleet).encode())
    return fleet


def health(
    logs: AnyPath | Iterable[AnyPath],
    out: AnyPath,
    *,
    scheduler: str | Client | None = None,
    workers: int | None = None,
    config: AnyPath | None = None,
    **options: Any,
) -> FleetHealth:
    """Brings each battery's state in `out` up to date, and writes `health.csv` and `health.html` there.

    A file is one battery, and a folder has one in each of its files and subfolders. `scheduler` and `workers` are as
    in `run`, and `config` and `options` are those of `ecmfit.health`.
    """
    return execute(logs, out, scheduler, workers, config, _options.settings("health", options))
