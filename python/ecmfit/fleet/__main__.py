"""The command `ecmfit-fleet`."""

import argparse
import os
import re
import sys

from .. import _options
from .._errors import InputError
from . import _health, _run
from ._dataset import read_errors
from ._ranking import summarise

_NO_OPTIONS = ("logs", "out", "scheduler", "workers", "config", "set", "fail_on")
# Control characters but for the line end, and those that change the direction of text.
_UNSAFE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _shown(text: str) -> str:
    """With what would drive a terminal written as an escape. Names of files and cells may have any character."""
    return _UNSAFE.sub(lambda found: f"\\u{{{ord(found[0]):x}}}", text)


def _add_shared(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ocv", metavar="FILE", help="an OCV table, or a slow test")
    parser.add_argument("--capacity", type=float, metavar="AH", dest="capacity_ah", help="the capacity in Ah")
    parser.add_argument("--discharge", choices=["positive", "negative"], help="the sign of a discharging current")
    parser.add_argument("--config", metavar="FILE", help="a TOML file of settings")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="any config key")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: a local cluster)")
    parser.add_argument("--workers", type=int, metavar="N", help="processes of the local cluster (default: all cores)")


def _track_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ecmfit-fleet",
        description="Track many logs on Dask, into a Parquet data set. A rerun does only what has changed.",
        epilog="Example: ecmfit-fleet logs --out tracks --window 3h. It exits with 1 if no log gave rows. "
        "Then `ecmfit-fleet summary tracks` ranks its logs and cells by their trends. "
        "`ecmfit-fleet health logs --out fleet` gives each battery's status and state of health.",
    )
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a file, or a folder to search")
    parser.add_argument("--out", required=True, metavar="FOLDER", help="the data set")
    parser.add_argument("--window", metavar="TIME", help="the length of each window, such as 3h")
    parser.add_argument("--step", metavar="TIME", help="from one window's start to the next")
    parser.add_argument("--soc-step", type=float, metavar="FRACTION", help="the width of each SOC bin")
    parser.add_argument("--soc0", type=float, metavar="FRACTION", help="the SOC at each log's first sample")
    parser.add_argument("--circuit", metavar="TEXT", help="the circuit (default: R0-CPE1)")
    _add_shared(parser)
    return parser


def _health_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ecmfit-fleet health",
        description="Each battery's status and state of health. A rerun reads only the files that are new.",
        epilog="Example: ecmfit-fleet health logs --out fleet. It exits with 1 if no battery has a result.",
    )
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a file, or a folder with one in each file or subfolder")
    parser.add_argument("--out", required=True, metavar="FOLDER", help="for health.csv, health.html and the states")
    parser.add_argument(
        "--fail-on", choices=["watch", "act"], help="exit with 1 from this status on; `watch` includes `unknown`"
    )
    _add_shared(parser)
    return parser


def _settings(function: str, flags: argparse.Namespace) -> _options.Settings:
    """Those of `--set`, and then those of the flags that are options of the function."""
    given: _options.Settings = []
    for pair in flags.set:
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError("--set takes KEY=VALUE")
        given.append((key.strip(), value.strip()))
    options = {name: value for name, value in vars(flags).items() if name not in _NO_OPTIONS}
    return given + _options.settings(function, options)


def _track(arguments: list[str]) -> int:
    flags = _track_parser().parse_args(arguments)
    given = _settings("track", flags)
    summary = _run.execute(flags.logs, flags.out, flags.scheduler, flags.workers, flags.config, given)
    print(f"{summary.tracked} tracked, {summary.unchanged} unchanged, {summary.failed} failed")
    for log, message in read_errors(flags.out).itertuples(index=False):
        print(_shown(f"warning: {message if log in message else f'{log}: {message}'}"), file=sys.stderr)
    return 0 if summary.tracked + summary.unchanged else 1


def _assess(arguments: list[str]) -> int:
    flags = _health_parser().parse_args(arguments)
    given = _settings("health", flags)
    fleet = _health.execute(flags.logs, flags.out, flags.scheduler, flags.workers, flags.config, given)
    print(_shown(str(fleet)))
    failing = {None: [], "act": ["act"], "watch": ["act", "watch", "unknown"]}[flags.fail_on]
    fails = any(fleet.counts[status] for status in failing)
    return 1 if fails or fleet.counts["unknown"] == len(fleet.table) else 0


def _summary(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="ecmfit-fleet summary", description="Rank logs and cells by their trends.")
    parser.add_argument("folder", metavar="FOLDER", help="the data set")
    parser.add_argument("--by", metavar="NAME", help="a parameter, or capacity_ah (default: the circuit's first)")
    flags = parser.parse_args(arguments)
    ranking = summarise(flags.folder, flags.by)
    print(_shown(str(ranking)))
    return 0 if len(ranking.logs) else 1


def _tracks_a_log_called_health(arguments: list[str]) -> bool:
    """Whether there is such a log, and the arguments give the windows or bins that only a track has."""
    if not os.path.exists("health") or "--out" not in {argument.partition("=")[0] for argument in arguments}:
        return False
    flags, _ = _track_parser().parse_known_args(arguments)
    if flags.window or flags.soc_step:
        return True
    try:
        _options.estimator(flags.config, _settings("track", flags), 1).check_track()
    except InputError:
        return False
    return os.path.abspath(str(flags.out)) != os.path.abspath("health")


def main() -> int:
    arguments = sys.argv[1:]
    try:
        # A run has --out, so a log may still be called `summary`.
        if arguments[:1] == ["summary"] and not any(argument.startswith("--ou") for argument in arguments):
            return _summary(arguments[1:])
        if arguments[:1] == ["health"] and not _tracks_a_log_called_health(arguments):
            return _assess(arguments[1:])
        return _track(arguments)
    except (InputError, OSError) as error:
        print(_shown(f"error: {error}"), file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
