"""A fleet's batteries in one table: the most urgent first, and each against its peers."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from .._health import Health, Interval
from ._batteries import Battery, as_text

# In the order of the table. A battery that could not be assessed is no all-clear.
STATUSES = ("act", "watch", "unknown", "ok")
# Peers are within these factors in voltage and, where both have one, in capacity. Packs of another design are further.
_LIKE_VOLTAGE = 1.15
_LIKE_CAPACITY = 1.6
_SHOWN = 20


@dataclass(frozen=True)
class Row:
    """Its fields are the table's first columns. What is not known is NaN."""

    battery: str
    status: str
    soh_pct: float = math.nan
    soh_low_pct: float = math.nan
    soh_high_pct: float = math.nan
    soh_against: str = ""
    capacity_ah: float = math.nan
    resistance_ohm: float = math.nan
    imbalance_v: float = math.nan
    recoverable_ah: float = math.nan
    voltage_v: float = math.nan
    findings: int = 0
    worst_finding: str = ""
    reason: str = ""
    end_time: str = ""
    log: str = ""
    report: str = ""


def _value(figure: Interval | None) -> float:
    return math.nan if figure is None else figure.value


def row_of(battery: Battery, health: Health | None, reason: str | None) -> Row:
    """`reason` says why its log was not added. `health` is then of its state alone."""
    row = Row(battery.name, "unknown", reason=reason or "", log=as_text(battery.log))
    if health is None:
        return row
    if reason is None and not health.usable:
        reason = " ".join(health.verdict)
    for warning in health.warnings:
        reason = reason or (warning.message if warning.code == "nothing_added" else None)
    document = health.to_dict()
    row = replace(
        row,
        status="unknown" if reason and health.status == "ok" else health.status,
        capacity_ah=_value(health.capacity_ah),
        resistance_ohm=_value(health.resistance_ohm),
        voltage_v=float(np.median(health.ocv[:, 1])) if len(health.ocv) else math.nan,
        findings=len(health.findings),
        worst_finding=health.findings[0].message if health.findings else "",
        reason=reason or "",
        end_time=document["end_time"] or "",
        report=f"{battery.folder.parent.name}/{battery.folder.name}/{battery.report.name}",
    )
    if soh := health.soh_pct:
        against = "start" if document["rated_capacity_ah"] is None else "rated"
        row = replace(row, soh_pct=soh.value, soh_low_pct=soh.ci95[0], soh_high_pct=soh.ci95[1], soh_against=against)
    if imbalance := health.imbalance:
        row = replace(row, imbalance_v=_value(imbalance.spread_v), recoverable_ah=_value(imbalance.recoverable_ah))
    return row


def _among_peers(table: pd.DataFrame) -> pd.DataFrame:
    """For each battery: how many peers it has, itself among them, and its place there. The first is the healthiest."""
    log_voltage = np.log(table["voltage_v"].abs())
    log_capacity = np.log(table["capacity_ah"])
    places = []
    for battery in table.index:
        is_like = (log_voltage - log_voltage[battery]).abs() <= math.log(_LIKE_VOLTAGE)
        is_like &= ~((log_capacity - log_capacity[battery]).abs() > math.log(_LIKE_CAPACITY))
        is_like[battery] = True
        peers = table.loc[is_like, ["soh_pct", "resistance_ohm"]]
        ohms = peers["resistance_ohm"].dropna()
        usual_ohm = ohms.median() if len(ohms) > 1 else math.nan
        places.append(
            {
                "peers": len(peers),
                "soh_place": peers["soh_pct"].rank(ascending=False, method="min")[battery],
                "resistance_place": peers["resistance_ohm"].rank(method="min")[battery],
                "resistance_vs_peers_pct": 100 * (table["resistance_ohm"][battery] / usual_ohm - 1),
            }
        )
    return pd.DataFrame(places, index=table.index).astype({"soh_place": "Int64", "resistance_place": "Int64"})


def _inert(value: object) -> object:
    """The user's text as a field that no spreadsheet takes for a formula."""
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))):
        return f"'{value}"
    return value


@dataclass(frozen=True)
class FleetHealth:
    """Every battery of a fleet, by status and then from the lowest state of health."""

    table: pd.DataFrame
    """A row for each. One with no result, or with none from its latest files, has a `reason`."""

    @property
    def counts(self) -> dict[str, int]:
        """Of the batteries with each status."""
        return {status: int((self.table["status"] == status).sum()) for status in STATUSES}

    def headline(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.items())
        return f"{len(self.table)} {'battery' if len(self.table) == 1 else 'batteries'}: {counts}"

    def to_csv(self) -> str:
        return str(self.table.astype(object).map(_inert).to_csv(index=False, lineterminator="\r\n"))

    def __str__(self) -> str:
        first = self.table.head(_SHOWN)
        columns = ["battery", "status", "soh_pct", "capacity_ah", "resistance_ohm", "imbalance_v", "findings"]
        lines = [self.headline(), "", first[columns].to_string(index=False, float_format="{:.4g}".format, na_rep="-")]
        if len(self.table) > _SHOWN:
            lines.append(f"and {len(self.table) - _SHOWN} more")
        with_finding = first[first["worst_finding"] != ""]
        with_reason = self.table[self.table["reason"] != ""]
        notes = list(with_finding["battery"] + ": " + with_finding["worst_finding"])
        notes += list(with_reason["battery"] + ": no new result: " + with_reason["reason"])
        return "\n".join([*lines, "", *notes] if notes else lines)


def tabulate(rows: list[Row]) -> FleetHealth:
    table = pd.DataFrame([asdict(row) for row in rows])
    table = table.join(_among_peers(table))
    urgency = table["status"].map(STATUSES.index)
    ranked = table.assign(urgency=urgency).sort_values(["urgency", "soh_pct", "battery"])
    return FleetHealth(ranked.drop(columns="urgency").reset_index(drop=True))
