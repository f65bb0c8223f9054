"""The package against the command line."""

import datetime
import re
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import ecmfit
import numpy as np
import pandas as pd
import polars as pl
import pytest

ROOT = Path(__file__).parents[2]
FIELD = str(ROOT / "configs/field.toml")
CURVE = [[0, 3.18], [1, 4.18]]


@pytest.fixture
def log(cli):
    cli("synth --out log.csv --config", FIELD)
    Path("ocv.csv").write_text("soc,ocv\n0,3.18\n1,4.18\n")
    return ecmfit.read("log.csv")


def same_file(first, second):
    return Path(first).read_bytes() == Path(second).read_bytes()


def table(path):
    return pd.read_csv(path, engine="pyarrow")  # which reads every digit


def test_a_fit_and_its_files_are_the_command_lines(cli, log):
    theirs = cli("fit log.csv --ocv ocv.csv --capacity 60 --set fixed.CPE1.phi=0.52 --save a.json --report a.html")
    ours = ecmfit.fit(Path("log.csv"), ocv="ocv.csv", capacity_ah=60, fixed={"CPE1.phi": 0.52})
    ours.save("b.json")
    ours.report("b.html")
    assert ours.to_dict() == theirs and same_file("a.json", "b.json") and same_file("a.html", "b.html")
    assert ours["R0"].value == pytest.approx(1.4e-3, rel=0.02) and ours["CPE1.phi"].fixed
    assert ours.to_frame().loc["R0", "ci95_low"] == theirs["parameters"]["R0"]["ci95"][0]
    assert "CPE1.Q" in repr(ours) and np.sqrt(np.mean(ours.residuals_v**2)) == pytest.approx(ours.rmse_v)
    hz = np.array([[1e-3, 1e-2], [0.1, 1.0]])
    expected = ours["R0"].value + 1 / (ours["CPE1.Q"].value * (2j * np.pi * hz) ** 0.52)
    np.testing.assert_allclose(ours.impedance(hz), expected, rtol=1e-12)


def test_a_logger_is_simulated_found_and_stated():
    late = ecmfit.synth(duration="6h", synth={"logger": {"delay_s": 2}})
    found = ecmfit.fit(late)
    assert found.logger["findings"][0] == "the voltage is 2 s late" and "2 s late" in repr(found)
    assert found["R0"].value == pytest.approx(1.4e-3, rel=0.02)
    assert ecmfit.track(late, window="2h").logger["voltage_v"]["delay_s"] == pytest.approx(2, abs=0.05)
    assert ecmfit.fit(late, logger={"find": False}, delay_s=2)["R0"].value == pytest.approx(1.4e-3, rel=0.02)


def test_every_kind_of_table_gives_the_same_numbers(cli, log):
    expected = cli("fit log.csv")["parameters"]
    t, i, v = log.time_s, log.current_a, log.voltage_v
    stamps = pd.Timestamp("2024-03-31 00:30", tz="Europe/Zurich") + pd.to_timedelta(t, unit="s")
    for data in [
        log,
        (t, i, v),
        (list(t), -i, np.ma.masked_invalid(v)),
        np.c_[t, i, v],
        {"Time [ms]": (1000 * t).astype(int), "I/mA": np.round(1000 * i), "U [V]": v},
        table("log.csv"),
        table("log.csv").to_records(index=False),
        table("log.csv").convert_dtypes().set_index("time_s"),
        pd.DataFrame({"current": abs(i), "voltage": v, "mode": np.where(i < 0, "charge", "discharge")}, index=stamps),
        pd.DataFrame({"time": pd.to_timedelta(t, unit="s"), "current": i, "voltage": v, 'a "note"': "a\tb"}),
        pl.read_csv("log.csv"),
        pl.DataFrame({"time": stamps, "current": i, "voltage": v}),
    ]:
        assert ecmfit.fit(data).to_dict()["parameters"] == expected
    assert ecmfit.fit(log, from_s="1h").to_dict() == cli("fit log.csv --from 1h")
    cut_twice = ecmfit.fit(ecmfit.read("log.csv", from_s=600), from_s=3600, ocv=CURVE, capacity_ah=60, soc0=0.55)
    assert cut_twice.to_dict() == cli("fit log.csv --from 1h --ocv ocv.csv --capacity 60 --soc0 0.55")


def test_a_track_and_a_prediction_are_the_command_lines(cli, log):
    cli("track log.csv --soc-step 0.02 --ocv ocv.csv --capacity 60 --out a.csv --save a.json --report a.html")
    track = ecmfit.track("log.csv", soc_step=0.02, cell={"ocv": "ocv.csv", "capacity_ah": 60})
    track.save("b.json")
    track.report("b.html")
    track.to_csv("b.csv")
    assert all(same_file(f"a.{kind}", f"b.{kind}") for kind in ("csv", "json", "html"))
    pd.testing.assert_frame_equal(track.to_frame(), table("a.csv"), check_dtype=False, check_exact=True)
    assert list(np.isnan(track.impedance([0.01, 0.1])[:, 0])) == list(track.to_frame().status != "ok")

    rmse_v = cli("predict a.json log.csv --soc0 0.55 --out a.csv")["rmse_v"]
    assert ecmfit.predict(track, log, soc0=0.55).rmse_v == rmse_v
    alone = ecmfit.predict("b.json", (log.time_s, log.current_a), soc0=0.55, discharge="positive")
    pd.testing.assert_frame_equal(alone.to_frame(), table("a.csv").iloc[:, :4], check_dtype=False, check_exact=True)
    exported = ecmfit.Model.load("b.json").export("b.lib", to="spice", branches=4)
    assert exported == cli("export a.json --to spice --branches 4 --out a.lib") and same_file("a.lib", "b.lib")


def test_a_study_of_health_is_the_command_lines(cli):
    study = ecmfit.study(command="health", runs=2, duration="2h", step_s=60)
    expected = cli("study --command health --runs 2 --duration 2h --set synth.step_s=60")
    assert study.to_dict()["parameters"] == expected["parameters"]
    assert list(study.to_frame().index) == ["capacity_ah", "resistance_ohm", "capacity_trend", "resistance_trend"]


def test_synth_study_and_compare_are_the_command_lines(cli, log):
    cli("synth --out a.csv --cells 6 --seed 3 --duration 1h")
    pack = ecmfit.synth(cells=np.int64(6), seed=3, duration=datetime.timedelta(hours=1))
    pack.to_csv("b.csv")
    assert same_file("a.csv", "b.csv") and len(pack.truth) == 6 and "6 cells" in repr(pack)
    voltages = np.column_stack(list(pack.cells.values()))
    rows = ecmfit.track((pack.time_s, pack.current_a, voltages), window="1h").to_dict()["rows"]
    assert rows == cli("track a.csv --window 1h")["rows"]

    study = ecmfit.study(config=FIELD, runs=20, limits={"mean_error_pct": {"R0": 0.01}})
    assert study.to_dict()["parameters"] == cli("study --runs 20 --config", FIELD)["parameters"]
    assert not study.passed and list(study.to_frame().index) == ["R0", "CPE1.Q", "CPE1.phi"]
    row = ecmfit.compare(log, runs=2).to_frame().loc["trust-region"]
    assert row["R0"] == ecmfit.fit(log)["R0"].value and row["success_rate"] == 1


def test_mistakes_raise_what_python_expects(log):
    for call, kind, cause in [
        (lambda: ecmfit.fit("missing.csv"), FileNotFoundError, "missing.csv"),
        (lambda: ecmfit.fit(log, capacity=60), ecmfit.InputError, "did you mean `cell.capacity_ah`"),
        (lambda: ecmfit.fit(log, bounds={"CPE1.phi": (0.7, 0.3)}), ValueError, "crossed bounds"),
        (lambda: ecmfit.fit(([0, 1], [1, 2], [3.7])), ValueError, "differ in length"),
        (lambda: ecmfit.fit(42), TypeError, "a log is"),
        (lambda: ecmfit.fit(log, soc0=object()), TypeError, "cannot be"),
        (lambda: ecmfit.fit(log, discharge="negative"), ecmfit.InputError, "already read"),
        (lambda: ecmfit.fit((log.time_s, 0 * log.current_a, log.voltage_v)), ecmfit.NoResultError, "at rest"),
        (lambda: ecmfit.track(log, window="1h").save("model.json"), ecmfit.InputError, "by SOC"),
    ]:
        with pytest.raises(kind, match=re.escape(cause)):
            call()
    with pytest.raises(ecmfit.NoResultError) as caught:
        ecmfit.fit("log.csv", discharge="negative")
    assert not caught.value.estimate["R0"].identified


def test_a_warning_is_raised_and_a_routine_note_is_not(log):
    with warnings.catch_warnings(action="error"):
        assert "ocv_estimated" in [note.code for note in ecmfit.fit(log).warnings]
    with pytest.warns(ecmfit.EcmfitWarning, match="is not identified"):
        ecmfit.fit(log, bounds={"CPE1.phi": (0.7, 0.9)})


def test_other_threads_run_meanwhile():
    worker = threading.Thread(target=lambda: ecmfit.study(runs=300, threads=1))
    turns = 0
    worker.start()
    while worker.is_alive():
        turns += 1
        time.sleep(0.001)
    assert turns > 30


def test_ctrl_c_stops_a_study():
    script = """
import ecmfit, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
print(flush=True)
ecmfit.study(runs=1_000_000)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_a_log_in_several_files_is_one_log(log):
    rows = log.to_frame().iloc[:1200]
    rows = rows.assign(time_s=pd.Timestamp("2025-03-14 08:00") + pd.to_timedelta(rows["time_s"], unit="s"))
    rows = rows.rename(columns={"time_s": "time"})
    Path("logs").mkdir()
    rows.iloc[:700].to_csv("logs/b.csv", index=False)
    rows.iloc[700:].to_csv("logs/a.csv", index=False)
    for given in ["logs", ["logs/a.csv", Path("logs/b.csv")], Path("logs").glob("*.csv")]:
        np.testing.assert_allclose(ecmfit.read(given).current_a, log.current_a[:1200])
    assert any("2 parts were joined" in note.message for note in ecmfit.read("logs").warnings)
    assert len(ecmfit.track(["logs/a.csv", "logs/b.csv"], window="1d", midnight=True).to_frame()) == 1
    start = datetime.datetime(2025, 3, 14, 8, 5)
    assert len(ecmfit.read("logs", from_s=start, until_s=np.datetime64("2025-03-14T08:15")).time_s) == 601
    with pytest.raises(ecmfit.MissingFileError):
        ecmfit.read(["logs/a.csv", "logs/c.csv"])
    with pytest.raises(ecmfit.InputError, match="is empty"):
        ecmfit.read(Path("logs").glob("*.txt"))
