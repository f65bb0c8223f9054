"""What was written or stored with a release still works. The files of `tests/released` are frozen."""

import subprocess
import sys
from pathlib import Path

import pytest
from ecmfit import fleet

RELEASED = Path(__file__).parents[2] / "tests/released"
FIRST_COLUMNS = [
    *["log", "cell", "start_s", "end_s", "soc_min", "soc_max", "samples", "status", "rmse_v", "ocv_slope_v_per_ah"],
    *["R0", "R0_se", "CPE1.Q", "CPE1.Q_se", "CPE1.phi", "CPE1.phi_se"],
]


def run_script(script, folder):
    command = [sys.executable, RELEASED / script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "R0" in done.stdout, done.stderr
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("script", ["script.py", "8e70ce9/script.py"])
def test_the_released_script_runs(script, tmp_path):
    assert run_script(script, tmp_path) == {"fit.html", "model.json", "thevenin.json"}


def test_the_released_fleet_script_runs(tmp_path):
    assert run_script("8e70ce9/fleet_script.py", tmp_path) == {"logs", "tracks"}


def test_a_released_data_set_opens_whole():
    rows = fleet.read_rows(RELEASED / "fleet")
    assert list(rows.columns) == FIRST_COLUMNS
    assert list(rows["log"]) == ["/data/logs/rack.csv"] * 4 and list(rows["status"]) == ["ok"] * 4
    assert list(rows["R0"]) == pytest.approx([1.4e-3] * 4, rel=0.1)
    assert list(fleet.read_errors(RELEASED / "fleet")["log"]) == ["/data/logs/broken.csv"]
    assert list(fleet.read_warnings(RELEASED / "fleet")["code"]) == ["ocv_estimated"]


def test_a_released_data_set_of_format_2_opens_whole():
    folder = RELEASED / "8e70ce9/fleet"
    rows = fleet.read_rows(folder)
    columns = [
        *FIRST_COLUMNS,
        *["start_time", "temperature_c", "capacity_ah", "capacity_ah_se"],
        *["R0_ref", "R0_ref_se", "CPE1.Q_ref", "CPE1.Q_ref_se", "CPE1.phi_ref", "CPE1.phi_ref_se"],
    ]
    assert list(rows.columns[: len(columns)]) == columns
    assert list(rows["log"]) == ["/data/logs/dated.csv"] * 2 + ["/data/logs/rack.csv"] * 64
    assert set(rows["status"]) == {"ok"}
    assert list(rows["start_time"].dropna()) == ["2024-03-01T00:00:00", "2024-03-01T03:00:00"]
    assert rows["temperature_c"].count() == 64
    assert rows["R0"].sum() == pytest.approx(0.12642787153948484, rel=1e-12)
    assert rows["R0_ref"].sum() == pytest.approx(0.10862085435881494, rel=1e-12)

    errors = fleet.read_errors(folder)
    assert list(errors["log"]) == ["/data/logs/broken.csv"]
    assert "line 1 has no time column" in errors["error"][0]

    warnings = fleet.read_warnings(folder)
    assert list(zip(warnings["code"], warnings["level"], strict=True)) == [
        ("ocv_estimated", "note"),
        ("ocv_estimated", "note"),
        ("refits_disagree", "warning"),
        ("against_pack", "note"),
        ("correlated_residuals", "warning"),
        ("outlier", "warning"),
    ]

    ranking = fleet.summarise(folder)
    assert list(ranking.logs["log"]) == ["/data/logs/rack.csv", "/data/logs/dated.csv"]
    rack = ranking.logs.iloc[0]
    assert list(rack[["change_pct", "ci95_low", "ci95_high"]]) == pytest.approx([28.809564, 18.650292, 39.838709])
    assert "Look at cell_2_v" in rack["verdict"]
    assert ranking.cells["change_pct"].count() == 8
    assert list(ranking.cells.query("stands_out == 'R0'")["cell"]) == ["cell_2_v"]
