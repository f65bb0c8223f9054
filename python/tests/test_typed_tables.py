"""Frames, and the Parquet and MATLAB files that other libraries write."""

import ecmfit
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

LOG = ecmfit.synth(duration="20min")
T, AMPS, VOLTS = LOG.time_s, LOG.current_a.round(2), LOG.voltage_v.round(4)
MEASURED = {"current": AMPS, "voltage": VOLTS}
ELAPSED = pd.to_timedelta(T, unit="s")
STAMPS = pd.Timestamp("2024-03-30 23:50:00.000000123") + ELAPSED


def assert_is_the_log(data, **options):
    log = ecmfit.read(data, **options)
    np.testing.assert_allclose(log.time_s - log.time_s[0], T, atol=1e-6)
    assert np.array_equal(log.current_a, AMPS) and np.array_equal(log.voltage_v, VOLTS)
    return log


FRAMES = {
    "a duration titled in ms": pd.DataFrame({"time_ms": ELAPSED, **MEASURED}),
    "a duration with any name": pd.DataFrame({"x": ELAPSED.as_unit("ms"), **MEASURED}),
    "an index of durations": pd.DataFrame(MEASURED, index=ELAPSED.as_unit("us")),
    "an index of nanosecond dates": pd.DataFrame(MEASURED, index=STAMPS),
    "a named range": pd.DataFrame(MEASURED, index=pd.RangeIndex(0, 1000 * len(T), 1000, name="time_ms")),
    "two levels": pd.DataFrame(MEASURED, index=pd.MultiIndex.from_arrays([["a"] * len(T), STAMPS])),
    "single precision": pd.DataFrame({"time": T, **MEASURED}).astype("float32"),
    "nullable single precision": pd.DataFrame({"time": T, **MEASURED}).astype("Float32"),
    "a nested column": pd.DataFrame({"time": T, "cells": [[1.0, 2.0]] * len(T), **MEASURED}),
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_frame_and_its_parquet_file_keep_their_units(form, tmp_path):
    assert_is_the_log(FRAMES[form])
    FRAMES[form].to_parquet(tmp_path / "log.parquet")
    assert_is_the_log(tmp_path / "log.parquet")


@pytest.mark.parametrize(
    "kind", [pa.duration("s"), pa.duration("ns"), pa.time32("ms"), pa.time64("ns"), pa.timestamp("ns", tz="UTC")]
)
def test_arrows_kinds_of_time(kind, tmp_path):
    per_second = {"s": 1, "ms": 10**3, "ns": 10**9}[kind.unit]
    # A time of day passes midnight.
    seconds = (T + 86_000) % 86_400 if pa.types.is_time(kind) else T
    ticks = (seconds.astype(np.int64) * per_second).astype(f"int{kind.bit_width}")
    nested = pa.array([{"a": [[1], []], "b": None}] * len(T))
    pq.write_table(pa.table({"more": nested, "time": pa.array(ticks, kind), **MEASURED}), tmp_path / "log.parquet")
    assert_is_the_log(tmp_path / "log.parquet")


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
@pytest.mark.parametrize(("zone", "start"), [(None, "2024-03-30T23:50:00"), ("Europe/Zurich", "2024-03-30T22:50:00Z")])
def test_a_date_is_in_utc_only_if_it_has_a_zone(unit, zone, start, tmp_path):
    frame = pd.DataFrame({"time": STAMPS.floor("s").as_unit(unit).tz_localize(zone), **MEASURED})
    frame.to_parquet(tmp_path / "log.parquet")
    for data in (frame, frame.set_index("time"), pl.from_pandas(frame), tmp_path / "log.parquet"):
        assert list(ecmfit.track(data, window="20min").to_frame()["start_time"]) == [start]


def test_polars_durations_and_structs(tmp_path):
    frame = pl.DataFrame({"time_ms": ELAPSED.as_unit("us").to_numpy(), **MEASURED})
    frame = frame.with_columns(both=pl.struct("current", "voltage"))
    frame.write_parquet(tmp_path / "log.parquet")
    assert_is_the_log(frame)
    assert_is_the_log(tmp_path / "log.parquet")


@pytest.mark.parametrize("widened", [False, True])
def test_single_precision_does_not_hide_a_sentinel(widened):
    volts = np.where(T % 100 == 50, 65.535, VOLTS).astype(np.float32)
    log = ecmfit.read((T, AMPS, volts.astype(np.float64) if widened else volts))
    assert np.array_equal(np.isnan(log.voltage_v), T % 100 == 50)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_files_that_scipy_writes(compressed, tmp_path):
    vectors = {"Time": T.astype(np.uint16), "Current": AMPS, "Voltage": VOLTS.astype(np.float32)}
    others = {"note": "a cell", "Battery_Temp_degC": 25 + T / 1000, "rate": 1.0, "ocv": [3.0, 4.2]}
    records = np.rec.fromarrays([T, AMPS, VOLTS], names="t,I,V")
    path = tmp_path / "log.mat"
    for content in [vectors | others, {"meas": vectors | others}, {"a": {"b": vectors | others}}]:
        scipy.io.savemat(path, content, do_compression=compressed)
        np.testing.assert_allclose(assert_is_the_log(path).temperature_c, 25 + T / 1000)
    scipy.io.savemat(path, {"records": records}, do_compression=compressed)
    assert assert_is_the_log(path).temperature_c is None
    scipy.io.savemat(path, {"data": np.c_[T, AMPS, VOLTS]}, do_compression=compressed)
    assert_is_the_log(path, time_column="1", current_column="2", voltage_column="3")
    scipy.io.savemat(path, {"one": vectors, "two": vectors}, do_compression=compressed)
    with pytest.raises(ecmfit.InputError, match="several of its variables"):
        ecmfit.read(path)
    assert_is_the_log(path, sheet="two")


def test_batteries_in_a_multiindex_are_tracked_each():
    both = pd.concat({name: pd.DataFrame(MEASURED, index=STAMPS) for name in "ab"}, names=["battery"])
    assert_is_the_log(both, battery="b")
    assert list(ecmfit.track(both, window="20min").to_frame()["cell"]) == ["a", "b"]


def troubled_frame(seed):
    """Rows that need the reader's care, at random places among plain ones."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"note": "x", "time": T.copy(), "current": AMPS.copy(), "voltage": VOLTS.copy()})
    places = iter(rng.choice(np.arange(300, len(T) - 2), 8, replace=False))
    for column in ("time", "current", "voltage"):
        frame.loc[next(places), column] = np.nan
    frame.loc[next(places), "voltage"] = np.inf
    frame.loc[next(places), "time"] -= 1
    frame.loc[next(places), "time"] -= 2.5
    frame.loc[next(places), "note"] = "Total"
    if seed % 2:
        frame["time"] = pd.Timestamp("2024-03-30 23:50:00") + pd.to_timedelta(frame["time"], unit="s")
    if seed % 3 == 0:
        frame["mode"] = np.where(AMPS > 0, "discharge", "charge")
        frame["current"] = frame["current"].abs()
    if seed % 4 == 0:
        frame["date"] = STAMPS.floor("s")
    return frame


@pytest.mark.parametrize("seed", range(12))
def test_arrays_are_read_as_their_text_is(seed, tmp_path):
    frame = troubled_frame(seed)
    frame.to_csv(tmp_path / "log.csv", index=False)
    of_arrays, of_text = ecmfit.read(frame), ecmfit.read(tmp_path / "log.csv")
    pd.testing.assert_frame_equal(of_arrays.to_frame(), of_text.to_frame(), check_exact=True)
    assert [note.code for note in of_arrays.warnings] == [note.code for note in of_text.warnings] != []


def test_a_second_battery_far_down_the_arrays_is_noticed():
    frame = pd.DataFrame({"time": T, **MEASURED})
    for title, cause in [("battery", "several batteries"), ("rig", "line 1202, `rig` changes")]:
        with pytest.raises(ecmfit.InputError, match=cause):
            ecmfit.read(pd.concat([frame.assign(**{title: 1}), frame.assign(**{title: 2})]))
