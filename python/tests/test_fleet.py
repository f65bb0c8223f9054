"""Fleets, on a real cluster of two worker processes."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ecmfit
import pandas as pd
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


def check(out, serial):
    pd.testing.assert_frame_equal(fleet.read_rows(out), serial, check_exact=True)
    assert len(pd.read_parquet(out)) == len(serial) == 3 * LOGS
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
