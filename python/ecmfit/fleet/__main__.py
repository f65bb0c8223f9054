"""The command `ecmfit-fleet`."""

import argparse
import re
import sys

from .. import _options
from .._errors import InputError
from ._dataset import read_errors
from ._ranking import summarise
from ._run import execute

# Control characters but for the line end, and those that change the direction of text.
_UNSAFE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _shown(text: str) -> str:
    """With what would drive a terminal written as an escape. Names of files and cells may have any character."""
    return _UNSAFE.sub(lambda found: f"\\u{{{ord(found[0]):x}}}", text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ecmfit-fleet",
        description="Track many logs on Dask, into a Parquet data set. A rerun does only what has changed.",
        epilog="Example: ecmfit-fleet logs --out tracks --window 3h. It exits with 1 if no log gave rows. "
        "Then `ecmfit-fleet summary tracks` ranks its logs and cells by their trends.",
    )
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a file, or a folder to search")
    parser.add_argument("--out", required=True, metavar="FOLDER", help="the data set")
    parser.add_argument("--window", metavar="TIME", help="the length of each window, such as 3h")
    parser.add_argument("--step", metavar="TIME", help="from one window's start to the next")
    parser.add_argument("--soc-step", type=float, metavar="FRACTION", help="the width of each SOC bin")
    parser.add_argument("--ocv", metavar="FILE", help="an OCV table, or a slow test")
    parser.add_argument("--capacity", type=float, metavar="AH", dest="capacity_ah", help="the capacity in Ah")
    parser.add_argument("--soc0", type=float, metavar="FRACTION", help="the SOC at each log's first sample")
    parser.add_argument("--circuit", metavar="TEXT", help="the circuit (default: R0-CPE1)")
    parser.add_argument("--discharge", choices=["positive", "negative"], help="the sign of a discharging current")
    parser.add_argument("--config", metavar="FILE", help="a TOML file of settings")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="any config key")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: a local cluster)")
    parser.add_argument("--workers", type=int, metavar="N", help="processes of the local cluster (default: all cores)")
    return parser


def _summary(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="ecmfit-fleet summary", description="Rank logs and cells by their trends.")
    parser.add_argument("folder", metavar="FOLDER", help="the data set")
    parser.add_argument("--by", metavar="NAME", help="a parameter, or capacity_ah (default: the circuit's first)")
    flags = parser.parse_args(arguments)
    try:
        ranking = summarise(flags.folder, flags.by)
    except (InputError, OSError) as error:
        print(_shown(f"error: {error}"), file=sys.stderr)
        return 2
    print(_shown(str(ranking)))
    return 0 if len(ranking.logs) else 1


def main() -> int:
    # A run has --out, so a log may still be called `summary`.
    if sys.argv[1:2] == ["summary"] and not any(argument.startswith("--ou") for argument in sys.argv):
        return _summary(sys.argv[2:])
    parser = _parser()
    flags = vars(parser.parse_args())
    logs, out, scheduler, workers, config, pairs = map(
        flags.pop, ("logs", "out", "scheduler", "workers", "config", "set")
    )
    if not all("=" in pair for pair in pairs):
        parser.error("--set takes KEY=VALUE")
    given: _options.Settings = [(key.strip(), value.strip()) for key, _, value in (p.partition("=") for p in pairs)]
    try:
        summary = execute(logs, out, scheduler, workers, config, given + _options.settings("track", flags))
    except (InputError, OSError) as error:
        print(_shown(f"error: {error}"), file=sys.stderr)
        return 2
    print(f"{summary.tracked} tracked, {summary.unchanged} unchanged, {summary.failed} failed")
    for log, message in read_errors(out).itertuples(index=False):
        print(_shown(f"warning: {message if log in message else f'{log}: {message}'}"), file=sys.stderr)
    return 0 if summary.tracked + summary.unchanged else 1


if __name__ == "__main__":
    sys.exit(main())
