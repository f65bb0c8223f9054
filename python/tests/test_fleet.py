"""Fleets, on a real cluster of two worker processes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.dataframe
import ecmfit
import pandas as pd
import polars
import pytest
from distributed import Client, LocalCluster
from ecmfit import fleet

LOGS = 200


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    for seed in range(LOGS):
        # Two sites use the same file names.
        (folder / f"site{seed % 2}").mkdir(exist_ok=True)
        ecmfit.synth(seed=seed, duration="1h", cells=1 + seed % 2).to_csv(folder / f"site{seed % 2}/{seed // 2}.csv")
    (folder / "corrupt.csv").write_bytes(b"\x1f\x8b\x08 this is no gzip stream")
    return folder


@pytest.fixture(scope="module")
def serial(logs):
    paths = sorted(map(str, logs.glob("site*/*.csv")))
    frames = [ecmfit.track(path, window="30min").to_frame().assign(log=path) for path in paths]
    rows = pd.concat(frames, ignore_index=True)
    return rows[["log", *rows.columns[:-1]]]


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        yield client


def count_by_each_reader(out):
    by_dask = dask.dataframe.read_parquet(out).compute(scheduler="sync")
    return [int(rows["R0"].count()) for rows in (pd.read_parquet(out), by_dask, polars.read_parquet(out))]


def check(out, serial):
    pd.testing.assert_frame_equal(fleet.read_rows(out), serial, check_exact=True)
    assert count_by_each_reader(out) == [len(serial)] * 3 == [3 * LOGS] * 3
    ((log, error),) = fleet.read_errors(out).itertuples(index=False)
    assert log.endswith("corrupt.csv") and "gzip" in error
    assert not list((out / "_partial").iterdir())


def test_a_fleet_gives_the_rows_of_serial_runs_and_a_rerun_does_what_changed(tmp_path, client, logs, serial):
    def run(window="30min"):
        return fleet.run(logs, tmp_path, scheduler=client.scheduler.address, window=window)

    assert run() == fleet.Summary(tracked=LOGS, unchanged=0, failed=1)
    check(tmp_path, serial)
    assert set(fleet.read_warnings(tmp_path).code) >= {"ocv_estimated"}
    assert run() == fleet.Summary(tracked=0, unchanged=LOGS, failed=1)
    os.utime(logs / "site0/7.csv")
    next(tmp_path.glob("log-42-*")).unlink()
    assert run() == fleet.Summary(tracked=2, unchanged=LOGS - 2, failed=1)
    check(tmp_path, serial)
    assert run(window="1h").tracked == LOGS and len(fleet.read_rows(tmp_path)) == len(serial) // 2


def test_killing_a_worker_loses_and_duplicates_nothing(tmp_path, client, logs, serial):
    victim = min(client.run(os.getpid).values())
    with ThreadPoolExecutor() as pool:
        running = pool.submit(fleet.run, logs, tmp_path, scheduler=client, window="30min")
        while len(list(tmp_path.glob("*.parquet"))) < 20 and not running.done():
            time.sleep(0.002)
        os.kill(victim, signal.SIGKILL)
        assert len(list(tmp_path.glob("*.parquet"))) < LOGS
        summary = running.result(timeout=300)
    assert (summary.tracked + summary.unchanged, summary.failed) == (LOGS, 1)
    check(tmp_path, serial)


def test_a_log_is_either_rows_or_an_error(tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run():
        summary = fleet.run("a.csv", "out", scheduler=client, window="1h", ocv="ocv.csv", capacity_ah=60)
        return summary.tracked, len(fleet.read_rows("out")), len(fleet.read_errors("out"))

    Path("ocv.csv").write_text("soc,ocv\n0,3.18\n1,4.18\n")
    assert run() == (0, 0, 1)
    ecmfit.synth().to_csv("a.csv")
    assert [run(), run()] == [(1, 3, 0), (0, 3, 0)]
    Path("ocv.csv").write_text("soc,ocv\n0,3.17\n1,4.19\n")
    assert run() == (1, 3, 0)
    Path("a.csv").write_text("nothing\n")
    assert run() == (0, 0, 1)


def test_the_command_starts_a_cluster_of_its_own(tmp_path, logs):
    def command(*flags):
        program = Path(sys.executable).with_name("ecmfit-fleet")
        line = [program, logs / "site0/0.csv", logs / "corrupt.csv", "--out", tmp_path, *flags]
        return subprocess.run(line, capture_output=True, text=True, check=False)

    done = command("--window", "30min", "--workers", "2", "--set", "fit.loss=huber")
    assert (done.returncode, done.stdout) == (0, "1 tracked, 0 unchanged, 1 failed\n") and "corrupt.csv" in done.stderr
    for flags, cause in [([], "--window"), (["--window", "1h", "--circuit", "R0-X1"], "unknown element")]:
        refused = command(*flags)
        assert refused.returncode == 2 and cause in refused.stderr


def test_a_released_data_set_goes_on_whole_and_opens_in_any_reader(tmp_path, client):
    out = shutil.copytree(Path(__file__).parents[2] / "tests/released/fleet", tmp_path / "out")
    rows, errors, warnings = fleet.read_rows(out), fleet.read_errors(out), fleet.read_warnings(out)
    assert "run the fleet again" in fleet.summarise(out).logs["verdict"][0]
    ecmfit.synth().to_csv(tmp_path / "new.csv")
    fleet.run(tmp_path / "new.csv", out, scheduler=client, window="1h")
    pd.testing.assert_frame_equal(fleet.read_rows(out).iloc[:4][rows.columns], rows)
    pd.testing.assert_frame_equal(fleet.read_errors(out), errors)
    assert len(fleet.read_warnings(out).merge(warnings)) == 1 and count_by_each_reader(out) == [4 + 3] * 3


def test_a_log_that_kills_its_worker_is_the_only_one_blamed(tmp_path):
    def poison(dask_worker):
        from ecmfit.fleet import _dataset

        write_rows = _dataset.Entry.write_rows
        _dataset.Entry.write_rows = lambda own, *rest: os._exit(1) if "bad" in own.log else write_rows(own, *rest)

    names = [*(f"{letter}.csv" for letter in "acdef"), "bad.csv"]
    for name in names:
        ecmfit.synth(duration="1h").to_csv(tmp_path / name)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, scheduler_kwargs={"allowed_failures": 0}) as cluster, Client(cluster) as own:
        own.register_worker_callbacks(poison)
        logs = [tmp_path / name for name in sorted(names)]
        summary = fleet.run(logs, tmp_path / "out", scheduler=own, window="1h")
    assert (summary.tracked + summary.unchanged, summary.failed) == (5, 1)
    assert list(fleet.read_errors(tmp_path / "out")["log"]) == [str(tmp_path / "bad.csv")]


def test_a_summary_ranks_logs_and_cells_by_their_trends(tmp_path, client):
    for name, factor in [("a", 1.0), ("b", 1.2), ("c", 1.1)]:
        outlier = {"cell": 3, "factor": {"R0": 1.5 if name == "a" else 1.0}}
        log = ecmfit.synth(duration="12h", cells=8, ageing={"R0": factor}, outlier=outlier)
        log.to_csv(tmp_path / f"{name}.csv")
    fleet.run(sorted(tmp_path.glob("*.csv")), tmp_path / "out", scheduler=client, window="2h")
    ranking = fleet.summarise(tmp_path / "out")
    assert [Path(log).stem for log in ranking.logs["log"]] == ["b", "c", "a"]
    assert list(ranking.logs["change_pct"]) == pytest.approx([20, 10, 0], abs=1.5)
    assert len(ranking.cells) == 24 and all(log.endswith("b.csv") for log in ranking.cells["log"][:8])
    assert list(ranking.cells.query("stands_out == 'R0'")["cell"]) == ["cell_3_v"]

    line = [Path(sys.executable).with_name("ecmfit-fleet"), "summary", tmp_path / "out"]
    assert subprocess.run(line, capture_output=True, text=True, check=True).stdout == f"{ranking}\n"
    refused = subprocess.run([*line, "--by", "R7"], capture_output=True, text=True, check=False)
    assert refused.returncode == 2 and "has R0" in refused.stderr
