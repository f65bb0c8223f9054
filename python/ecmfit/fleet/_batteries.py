"""The batteries of a fleet, and the folder in which each keeps its state and its report."""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .. import _native
from .._errors import Path as AnyPath

_BATTERIES = "batteries"
# It says which log a battery's folder is of.
_SOURCE = "source.json"
_ENDINGS = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,6}){1,2}$")


@dataclass(frozen=True)
class Battery:
    name: str
    log: str
    """The absolute path of its file or its folder."""
    folder: Path
    is_listed: bool
    """Whether this run was given it. If not, it is known from an earlier run."""

    @property
    def state(self) -> Path:
        return self.folder / f"{self.folder.name.rpartition('-')[0]}.state"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    def create(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (self.folder / _SOURCE).exists():
            _native.write_file(self.folder / _SOURCE, json.dumps({"log": self.log}).encode())


def _listed(logs: AnyPath | Iterable[AnyPath], out: Path) -> Iterator[str]:
    for log in [logs] if isinstance(logs, str | os.PathLike) else logs:
        path = Path(os.path.abspath(log))
        if not path.is_dir():
            yield str(path)
            continue
        for entry in path.iterdir():
            if not entry.name.startswith(".") and not entry.is_relative_to(out):
                yield str(entry)


def _known(out: Path) -> Iterator[str]:
    """The logs that have a state."""
    for source in out.glob(f"{_BATTERIES}/*/{_SOURCE}"):
        if any(source.parent.glob("*.state")):
            yield json.loads(source.read_bytes())["log"]


def as_text(path: str) -> str:
    return os.fsencode(path).decode(errors="replace")


def _short_name(log: str) -> str:
    name = Path(log).name
    return as_text(name if os.path.isdir(log) else _ENDINGS.sub("", name))


def find(logs: AnyPath | Iterable[AnyPath], out: Path) -> list[Battery]:
    """One for each file, and for each file or subfolder in a folder; and those that earlier runs had."""
    listed = set(_listed(logs, out))
    paths = sorted(listed.union(_known(out)))
    counts = Counter(map(_short_name, paths))
    batteries = []
    for log in paths:
        name = _short_name(log)
        if counts[name] > 1:
            name = as_text(os.path.relpath(log, os.path.commonpath(paths)))
        readable = re.sub(r"[^A-Za-z0-9_-]+", "-", _ENDINGS.sub("", Path(log).name))[:60]
        digest = hashlib.sha256(os.fsencode(log)).hexdigest()[:16]
        batteries.append(Battery(name, log, out / _BATTERIES / f"{readable}-{digest}", log in listed))
    return batteries
