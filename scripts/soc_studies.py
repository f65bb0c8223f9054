"""The errors of `soc` on real cells, against the counted charge, as a Markdown table. It needs NumPy and pandas.

    python scripts/soc_studies.py ECMFIT DATA [FOLDER]

Each log is cut, so that the filter starts in the middle of its load. The calibrated models are kept in FOLDER.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

CHAMBERS = ("25C", "10C", "0C", "minus10C", "minus20C")
FIRST_MINUTE_S = 60
ADDED_A = 0.05


@dataclass(frozen=True)
class Cell:
    name: str
    training: list[str]
    ocv: list[str]
    capacity_ah: float
    soc0: float
    discharge: str
    tests: list[str]


CELLS = (
    Cell(
        "panasonic",
        [f"temperature/{chamber}-{cycle}.csv.gz" for chamber in CHAMBERS for cycle in ("LA92", "Cycle_1")],
        ["ocv.csv"],
        2.995,
        1.0,
        "negative",
        [*(f"temperature/{chamber}-Cycle_4.csv.gz" for chamber in CHAMBERS), "US06-1hz.csv"],
    ),
    Cell(
        "a123",
        [f"train-{celsius}C.csv.gz" for celsius in ("15", "25", "45", "minus5", "minus15", "minus25")],
        ["ocv-charge.csv.gz", "ocv-discharge.csv.gz"],
        0.0,
        1.0,
        "positive",
        ["test-5C.csv.gz", "test-35C.csv.gz"],
    ),
    Cell("tue-lfp", [f"train-{k}.csv.gz" for k in (1, 2, 3)], ["ocv.csv"], 3.6862, 0.985, "negative", ["test.csv.gz"]),
    Cell(
        "tue-nmc",
        [f"train-{k}.csv.gz" for k in (1, 2)],
        ["ocv.csv"],
        2.8734,
        0.998,
        "negative",
        ["cold.csv.gz", "hot.csv.gz"],
    ),
)


def calibrate(program: str, data: Path, cell: Cell, model: Path) -> None:
    command = [program, "calibrate", *(str(data / cell.name / log) for log in cell.training)]
    command += [word for curve in cell.ocv for word in ("--ocv", str(data / cell.name / curve))]
    command += ["--capacity", str(cell.capacity_ah)] if cell.capacity_ah else []
    subprocess.run([*command, "--soc0", str(cell.soc0), "--save", str(model)], check=True, capture_output=True)


def score(program: str, model: Path, cell: Cell, log: pd.DataFrame, *flags: str) -> str:
    """The rms error in points, and the share of the rows whose band holds the truth."""
    with tempfile.TemporaryDirectory() as folder:
        log.drop(columns="truth").to_csv(f"{folder}/log.csv", index=False)
        command = [program, "soc", str(model), f"{folder}/log.csv", "--out", f"{folder}/soc.csv", *flags]
        subprocess.run([*command, "--discharge", cell.discharge], check=True, capture_output=True)
        rows = pd.read_csv(f"{folder}/soc.csv")
    later = (rows["time_s"] >= rows["time_s"].iloc[0] + FIRST_MINUTE_S).to_numpy()
    truth = np.interp(rows["time_s"], log["time_s"], log["truth"])
    error_pct = 100 * np.sqrt(np.mean((rows["soc"] - truth)[later] ** 2))
    held_pct = 100 * np.mean(((rows["soc_low"] <= truth) & (truth <= rows["soc_high"]))[later])
    half_band_pct = 50 * np.mean((rows["soc_high"] - rows["soc_low"])[later])
    return f"{error_pct:.2f} ± {half_band_pct:.1f}, {held_pct:.0f} %"


def table_row(program: str, data: Path, model: Path, cell: Cell, test: str) -> str:
    log = pd.read_csv(data / cell.name / test)
    capacity_ah = cell.capacity_ah or float(pd.read_json(model, typ="series")["capacity_ah"])
    sign = 1 if cell.discharge == "positive" else -1
    drawn_as = (sign * log["current_a"] * np.diff(log["time_s"], append=log["time_s"].iloc[-1])).cumsum()
    log["truth"] = cell.soc0 - drawn_as.shift(fill_value=0) / (3600 * capacity_ah)
    if "temperature_c" not in log:
        log["temperature_c"] = 25.0
    elapsed_s = log["time_s"] - log["time_s"].iloc[0]
    cut = log[elapsed_s >= 1500]
    scores = [
        score(program, model, cell, cut),
        score(program, model, cell, cut, "--smooth"),
        score(program, model, cell, cut.assign(current_a=cut["current_a"] + sign * ADDED_A)),
        score(program, model, cell, log[elapsed_s >= 0.5 * elapsed_s.iloc[-1]]),
        score(program, model, cell, log),
    ]
    return f"| `{cell.name}/{Path(test).name.partition('.')[0]}` | {' | '.join(scores)} |"


def main(program: str, data: str, folder: str) -> None:
    print("| Log | From 1,500 s | Smoothed | With 50 mA added | From its middle | From full |")
    print("|---" * 6 + "|")
    for cell in CELLS:
        model = Path(folder, f"{cell.name}.json")
        if not model.exists():
            calibrate(program, Path(data), cell, model)
    tests = [(Path(folder, f"{cell.name}.json"), cell, test) for cell in CELLS for test in cell.tests]
    with ThreadPoolExecutor(2) as pool:
        for row in pool.map(lambda test: table_row(program, Path(data), *test), tests):
            print(row, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2], sys.argv[3] if len(sys.argv) > 3 else scratch)
