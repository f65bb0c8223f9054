"""A fleet's table as one page that needs no other file. Each battery links to its report."""

import html
from typing import Any
from urllib.parse import quote

import pandas as pd

from .. import _native
from ._health_table import FleetHealth

_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>Fleet health</title>
<style>
body { font: 14px/1.45 system-ui, Arial, sans-serif; color: #1a1a1a; max-width: 1400px; margin: 24px auto; }
body > * { margin-inline: 20px; }
h1 { font-size: 22px; }
p, small, footer { color: #555; font-size: 13px; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; border-block: 2px solid; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 5px 8px; border-bottom: 1px solid #ddd; white-space: nowrap; }
td:first-child, td:last-child { white-space: normal; overflow-wrap: anywhere; min-width: 9em; }
td:last-child { min-width: 22em; }
.act { background: #b3261e; color: #fff; font-weight: 600; }
.watch { background: #f6c35c; font-weight: 600; }
.unknown { background: #ddd; }
</style>"""
_TITLES = (
    "Battery",
    "Status",
    "State of health (%)",
    "Capacity (Ah)",
    "Resistance (mΩ)",
    "Imbalance (mV)",
    "Place among peers",
    "Last row",
    "Worst finding, or why there is no result",
)
_LEGEND = (
    "The most urgent come first, and then the lowest state of health. That is against the rated capacity, or else "
    "against the log's start. Peers have a like voltage and capacity, and the first place is the healthiest. "
    "This is no safety system."
)


def _number(value: float, form: str) -> str:
    return "-" if pd.isna(value) else format(value, form)


def _state_of_health(row: Any) -> str:
    if pd.isna(row.soh_pct):
        return "-"
    return f"{row.soh_pct:.1f} <small>({row.soh_low_pct:.0f} to {row.soh_high_pct:.0f}) of {row.soh_against}</small>"


def _place(row: Any) -> str:
    if row.peers < 2:
        return "no peer"
    lines = [] if pd.isna(row.soh_place) else [f"health {row.soh_place} of {row.peers}"]
    if pd.notna(row.resistance_vs_peers_pct):
        lines.append(f"resistance {row.resistance_place} of {row.peers}, {row.resistance_vs_peers_pct:+.0f} %")
    return "<br>".join(lines) or "-"


def _row(row: Any) -> str:
    name = html.escape(row.battery)
    notes = [row.worst_finding] if row.worst_finding else []
    if row.findings > 1:
        notes.append(f"Its report has {row.findings - 1} more.")
    if row.reason:
        notes.append(f"No new result: {row.reason}")
    cells = [
        _state_of_health(row),
        _number(row.capacity_ah, ".4g"),
        _number(1e3 * row.resistance_ohm, ".4g"),
        _number(1e3 * row.imbalance_v, ".0f"),
        _place(row),
        html.escape(row.end_time[:16].replace("T", " ")) or "-",
        html.escape(" ".join(notes)),
    ]
    link = f'<a href="{quote(row.report)}">{name}</a>' if row.report else name
    status = f'<td class="{row.status}">{row.status}</td>'
    return f"<tr><td>{link}</td>{status}{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"


def page(fleet: FleetHealth) -> str:
    lines = [
        f'<!doctype html>\n<html lang="en">\n<head>\n{_HEAD}\n</head>\n<body>',
        f"<h1>{fleet.headline()}</h1>",
        f"<p>{_LEGEND}</p>",
        '<div class="scroll"><table>',
        f"<tr>{''.join(f'<th>{title}</th>' for title in _TITLES)}</tr>",
        *map(_row, fleet.table.itertuples()),
        "</table></div>",
        f"<footer>ecmfit {_native.VERSION}</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)
