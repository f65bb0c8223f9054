"""What was written or stored with a release still works. The files of `tests/released` are frozen."""

import subprocess
import sys
from pathlib import Path

import pytest
from ecmfit import fleet

RELEASED = Path(__file__).parents[2] / "tests/released"


def test_the_released_script_runs(tmp_path):
    command = [sys.executable, RELEASED / "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "R0" in done.stdout, done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"fit.html", "model.json", "thevenin.json"}


def test_a_released_data_set_opens_whole():
    rows = fleet.read_rows(RELEASED / "fleet")
    assert list(rows.columns) == [
        *["log", "cell", "start_s", "end_s", "soc_min", "soc_max", "samples", "status", "rmse_v", "ocv_slope_v_per_ah"],
        *["R0", "R0_se", "CPE1.Q", "CPE1.Q_se", "CPE1.phi", "CPE1.phi_se"],
    ]
    assert list(rows["log"]) == ["/data/logs/rack.csv"] * 4 and list(rows["status"]) == ["ok"] * 4
    assert list(rows["R0"]) == pytest.approx([1.4e-3] * 4, rel=0.1)
    assert list(fleet.read_errors(RELEASED / "fleet")["log"]) == ["/data/logs/broken.csv"]
    assert list(fleet.read_warnings(RELEASED / "fleet")["code"]) == ["ocv_estimated"]
