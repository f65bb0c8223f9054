"""A data set's logs and cells, in the order of their trends."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._errors import InputError
from .._errors import Path as AnyPath
from ._dataset import findings, read_errors

_TREND = ["change_pct", "ci95_low", "ci95_high"]
_SHOWN = 10


@dataclass(frozen=True)
class Ranking:
    """First comes the largest change that is certain: the one whose interval is furthest from zero."""

    parameter: str
    logs: pd.DataFrame
    """`log`, its trend, how many `cells_to_look_at` and `warnings` it has, its `verdict`, and what is `left_out`."""
    cells: pd.DataFrame
    """`log`, `cell`, its trend, and in what it `stands_out` from its pack or drifts away."""
    errors: pd.DataFrame

    def __str__(self) -> str:
        with_trend = self.logs.dropna(subset="change_pct")
        counts = f"{len(self.logs)} logs, {len(with_trend)} with a trend of {self.parameter}"
        lines = [f"{counts}; {len(self.errors)} failed"]
        tables = {
            f"Logs, by the change of {self.parameter}": with_trend.drop(columns=["verdict", "left_out"]),
            "Cells, by the same": self.cells.dropna(subset="change_pct"),
            "Cells that stand out": self.cells[self.cells["stands_out"] != ""],
            "Left out of the ranking": self.logs.loc[self.logs["left_out"] != "", ["log", "left_out"]],
            "Failed": self.errors,
        }
        for title, table in ((title, table) for title, table in tables.items() if len(table)):
            with pd.option_context("display.max_colwidth", None):
                shown = table.head(_SHOWN).to_string(index=False, float_format="{:+.1f}".format, na_rep="-")
            lines += ["", f"{title} ({min(_SHOWN, len(table))} of {len(table)}):", shown]
        return "\n".join(lines)


def _figures(trends: list[dict[str, Any]], parameter: str) -> dict[str, list[float]]:
    return {own["cell"]: [own["change_pct"], *own["ci95"]] for own in trends if own["parameter"] == parameter}


def _ranked(rows: list[list[Any]], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_TREND, float))
    certain = pd.concat([table["ci95_low"], -table["ci95_high"]], axis=1).max(axis=1)
    return table.loc[certain.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)


def summarise(folder: AnyPath, by: str | None = None) -> Ranking:
    """Ranks a data set's logs and cells by the trend of a parameter or of `capacity_ah`; by default, of the first."""
    found, unknown = findings(folder), [None] * len(_TREND)
    names = list(dict.fromkeys(trend["parameter"] for own in found.values() for trend in own.get("trends", [])))
    if by is not None and by not in names:
        raise InputError(f"no log has a trend of `{by}`; the data set has {', '.join(names) or 'no trends'}")
    parameter, logs, cells = by or next(iter(names), "R0"), [], []
    for log, own in sorted(found.items()):
        cells_disagree = any(code == "cells_disagree" for code, _ in own["warnings"])
        named: dict[str, list[str]] = {}
        for key, verb in (("outliers", ""), ("drifting", " drifts")):
            for outlier in [] if cells_disagree else own.get(key, []):
                named.setdefault(outlier["cell"], []).append(outlier["parameter"] + verb)
        # A file with several batteries goes by the one that has changed most.
        batteries = _figures(own.get("whole", []), parameter).values()
        whole = max(batteries, key=lambda trend: abs(trend[0]), default=unknown)
        verdict = own.get("verdict", ["It was tracked before there were trends; run the fleet again."])
        trends = _figures(own.get("trends", []), parameter)
        left_out = [] if batteries else [f"It has no trend of {parameter}.", *verdict]
        if len(batteries) > 1:
            left_out.append(f"{len(batteries) - 1} of its batteries, which have changed less, are among the cells.")
        if cells_disagree:
            left_out.append("Its cells do not add up to its pack, so they are not ranked.")
            trends = {}
        warnings = own.get("levels", []).count("warning")
        logs.append([log, *whole, len(named), warnings, " ".join(verdict), " ".join(left_out)])
        for cell in dict.fromkeys([*trends, *named]):
            cells.append([log, cell, *trends.get(cell, unknown), ", ".join(named.get(cell, []))])
    return Ranking(
        parameter,
        _ranked(logs, ["log", *_TREND, "cells_to_look_at", "warnings", "verdict", "left_out"]),
        _ranked(cells, ["log", "cell", *_TREND, "stands_out"]),
        read_errors(folder),
    )
