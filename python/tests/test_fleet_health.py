"""A fleet's health, on a real cluster."""

import shutil
import subprocess
import sys
from pathlib import Path

import ecmfit
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from ecmfit import fleet

HOSTILE = "=<script>alert(1)<&"


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        yield client


def pack(seed, capacity_factor=1.0, r0_ohm=1.4e-3, cells=6):
    cell = {"circuit": "R0-p(R1,C1)", "truth": {"R0": r0_ohm, "R1": 1e-3, "C1": 2e5}}
    ageing = {"capacity_ah": capacity_factor}
    log = ecmfit.synth(seed=seed, duration="6d", step_s=60, cycle_depth=0.4, cells=cells, ageing=ageing, synth=cell)
    return log.to_frame().assign(temperature_c=25.0)


@pytest.fixture
def logs(tmp_path):
    folder = tmp_path / "logs"
    (folder / "rack").mkdir(parents=True)
    pack(1).to_csv(folder / "new.csv", index=False)
    pack(2, capacity_factor=0.9, r0_ohm=2e-3).to_csv(folder / f"{HOSTILE}.csv", index=False)
    pack(3, capacity_factor=0.95, cells=12).to_csv(folder / "larger.csv.gz", index=False)
    pack(4).iloc[:-1440].to_csv(folder / "rack/first.csv", index=False)
    (folder / "broken.csv").write_text("nothing\n")
    return folder


def overheat(logs):
    last_day = pack(4).iloc[-1440:].copy()
    last_day.loc[last_day.index[-10:], "temperature_c"] = range(70, 120, 5)
    last_day.to_csv(logs / "rack/second.csv", index=False)


def test_batteries_are_ranked_resumed_and_never_dropped(tmp_path, client, logs):
    out = tmp_path / "out"
    first = fleet.health(logs, out, scheduler=client).table
    assert list(first["battery"][:3]) == ["broken", HOSTILE, "larger"]
    assert list(first["status"]) == ["unknown", "ok", "ok", "ok", "ok"] and "broken.csv" in first["reason"][0]
    assert list(first["soh_pct"][1:3]) == pytest.approx([90, 95], abs=2.5)
    worn, larger = first.iloc[1], first.iloc[2]
    assert (worn["peers"], worn["soh_place"], worn["resistance_place"], larger["peers"]) == (3, 3, 3, 1)
    # R0 and the RC pair after one row: 2.26 against 1.66 milliohm.
    assert worn["resistance_vs_peers_pct"] == pytest.approx(36, abs=5)

    overheat(logs)
    (logs / "rack/first.csv").unlink()
    (logs / "new.csv").unlink()
    second = fleet.health(logs, out, scheduler=client).table.set_index("battery")
    assert second.index[0] == "rack" and second["status"]["rack"] == "act"
    assert "6.0 days into the log" in second["worst_finding"]["rack"]
    assert second["status"]["new"] == "unknown" and "no longer" in second["reason"]["new"]
    assert second["soh_pct"]["new"] == first.set_index("battery")["soh_pct"]["new"]

    table, page = pd.read_csv(out / "health.csv"), (out / "health.html").read_text()
    assert f"'{HOSTILE}" in list(table["battery"]) and len(table) == 5
    assert "<script" not in page and "&lt;script&gt;" in page and "1 act, 0 watch, 2 unknown, 2 ok" in page
    assert all((out / report).is_file() and f'href="{report}"' in page for report in table["report"].dropna())


def test_the_command_fails_from_a_status_on_and_still_tracks_a_log_called_health(tmp_path, client, logs):
    def command(line):
        program = Path(sys.executable).with_name("ecmfit-fleet")
        words = [program, *line.split(), "--scheduler", client.scheduler.address]
        return subprocess.run(words, capture_output=True, text=True, check=False, cwd=tmp_path)

    assert command("health logs --out health --fail-on act").returncode == 0
    overheat(logs)
    done = command("health logs --out health --fail-on act")
    assert done.returncode == 1 and done.stdout.startswith("5 batteries: 1 act") and "broken: no new" in done.stdout

    shutil.rmtree(tmp_path / "health")
    ecmfit.synth().to_csv(tmp_path / "health")
    assert command("health --out tracks --window 1h").stdout == "1 tracked, 0 unchanged, 0 failed\n"


def test_a_summary_does_not_rank_cells_that_do_not_add_up_and_lists_logs_without_a_trend(tmp_path, client):
    log = ecmfit.synth(duration="12h", cells=8, outlier={"cell": 3, "factor": {"R0": 1.5}}).to_frame()
    cells_v = log.filter(like="cell_").sum(axis=1)
    log.assign(pack_voltage_v=cells_v).to_csv(tmp_path / "sound.csv", index=False)
    log.assign(pack_voltage_v=cells_v - 0.012 * log["current_a"]).to_csv(tmp_path / "apart.csv", index=False)
    ecmfit.synth(duration="2h").to_csv(tmp_path / "short.csv")
    fleet.run(sorted(tmp_path.glob("*.csv")), tmp_path / "out", scheduler=client, window="2h")
    ranking = fleet.summarise(tmp_path / "out")
    assert {Path(log).stem for log in ranking.cells["log"]} == {"sound"}
    assert "do not add up" in str(ranking) and "short.csv" in str(ranking)
