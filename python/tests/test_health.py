"""`health` against the command line."""

import pickle
import subprocess
from pathlib import Path

import ecmfit
import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::ecmfit.EcmfitWarning")


@pytest.fixture(scope="module")
def log():
    cell = {"circuit": "R0-p(R1,C1)", "truth": {"R0": 1.4e-3, "R1": 1e-3, "C1": 2e5}}
    return ecmfit.synth(duration="6d", step_s=60, cycle_depth=0.4, synth=cell)


def test_it_and_its_files_are_the_command_lines_also_after_pickling(cli, log):
    log.to_csv("log.csv")
    Path("ocv.csv").write_text("soc,ocv\n0,3.18\n1,4.18\n")
    theirs = cli("health log.csv --ocv ocv.csv --capacity 75 --out to_csv --report report --ocv-out save_ocv")
    ours = ecmfit.health("log.csv", ocv="ocv.csv", capacity_ah=75)
    for health in (ours, pickle.loads(pickle.dumps(ours))):
        assert health.to_dict() == theirs and health.usable and health.fits and health.basis == "ocv"
        assert health.capacity_ah.value == pytest.approx(60, rel=0.04)
        assert health.soh_pct.value == pytest.approx(80, rel=0.04)
        assert health.resistance_ohm.ci95 == tuple(theirs["resistance_ohm"]["ci95"])
        assert repr(health).startswith(health.verdict[0]) and "<table" in health._repr_html_()
        for method in ("to_csv", "report", "save_ocv"):
            getattr(health, method)("ours")
            assert Path("ours").read_bytes() == Path(method).read_bytes()
        pd.testing.assert_frame_equal(health.to_frame(), pd.read_csv("to_csv"), check_dtype=False)
        assert ecmfit.predict(health, log).rmse_v < 0.003


def test_a_frames_soc_sets_the_scale_and_the_curve_is_an_option(log):
    assert ecmfit.health(log).capacity_ah is None
    frame = log.to_frame().assign(soc=0.55 - np.cumsum(log.current_a) / 60 / 60)
    health = ecmfit.health(frame)
    assert health.basis == "bms_soc" and health.capacity_ah.value == pytest.approx(60, rel=0.03)
    assert ecmfit.health(log, ocv=health.ocv).capacity_ah.value == pytest.approx(60, rel=0.06)


@pytest.fixture(scope="module")
def pack():
    outlier = {"cell": 3, "factor": {"R0": 1.5}}
    log = ecmfit.synth(duration="2d", step_s=60, cycle_depth=0.4, cells=8, outlier=outlier).to_frame()
    return log.rename(columns=lambda title: title.replace("cell_", '"a\\b" cell_'))


def test_findings_and_cells_go_on_from_a_state(tmp_path, pack):
    state = tmp_path / "rack.state"
    ecmfit.health(pack[:1440], state=state)
    health = ecmfit.health(pack[1440:], state=state)
    (finding,) = health.findings
    assert (health.status, finding.kind, finding.cell) == ("watch", "high_resistance", '"a\\b" cell_3_v')
    assert health.cells["resistance_pct"][finding.cell] == pytest.approx(50, abs=8) and len(health.cells) == 8
    assert health.imbalance.spread_v.value < 0.005
    assert ecmfit.health(state=state).findings == health.findings


def test_prometheus_accepts_the_metrics_and_the_manuals_rules(cli, pack):
    pack.to_csv('rack "1".csv', index=False)
    cli("health --metrics theirs.prom", 'rack "1".csv')
    pickle.loads(pickle.dumps(ecmfit.health('rack "1".csv'))).save_metrics("ours.prom")
    metrics = Path("ours.prom").read_text()
    assert metrics == Path("theirs.prom").read_text() and 'ecmfit_status{battery="rack \\"1\\".csv"} 1\n' in metrics
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)

    rules = (Path(__file__).parents[2] / "docs/monitoring.md").read_text().split("```yaml\n")[1].split("```")[0]
    Path("rules.yml").write_text(rules)
    subprocess.run(["promtool", "check", "rules", "rules.yml"], check=True)
