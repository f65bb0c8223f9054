"""Stepping a model, and its SOC."""

import copy
import pickle

import ecmfit
import numpy as np
import pytest

CELL = {"ocv": [[0, 3.18], [1, 4.18]], "capacity_ah": 60, "soc0": 0.55}


@pytest.fixture(scope="module")
def log():
    return ecmfit.synth(duration="6h", step_s=2)


@pytest.fixture(scope="module")
def model(log):
    return ecmfit.fit(log, **CELL).model()


def test_a_kalman_filter_of_ones_own_finds_the_soc(log, model):
    cell = ecmfit.simulator(model, 0.9)
    covariance = np.diag([0.3**2] + [0.0] * (len(cell.state) - 1))
    for row in range(200):
        step = cell.jacobians(log.current_a[row], 2.0 if row else 0.0)
        slopes = step.voltage_by_state
        gain = covariance @ slopes / (slopes @ covariance @ slopes + 5e-4**2)
        cell.state = step.state + step.state_by_state @ gain * (log.voltage_v[row] - step.voltage_v)
        covariance = step.state_by_state @ (covariance - np.outer(gain, slopes @ covariance)) @ step.state_by_state.T
    assert cell.soc == pytest.approx(0.55 - log.current_a[:199].sum() * 2 / 216_000, abs=0.003)

    twin = copy.deepcopy(cell)
    current_a, voltage_v, _ = twin.step_by_power(100, 1)
    assert current_a * voltage_v == pytest.approx(100) and cell.step(current_a, 1).voltage_v == voltage_v
    with pytest.raises(ecmfit.NoResultError, match="cannot give"):
        cell.step_by_power(1e5, 1)


def test_soc_gives_what_the_command_does(cli, log, model):
    log.to_csv("log.csv")
    model.save("model.json")
    theirs = cli("soc model.json log.csv --smooth --until 20min --min-voltage 3.3")
    ours = pickle.loads(pickle.dumps(ecmfit.soc(model, log, smooth=True, until_s=1200, min_voltage_v=3.3)))
    for column in ("soc", "soc_low", "discharge_power_w"):
        assert ours.to_frame()[column].tolist() == pytest.approx([row[column] for row in theirs["rows"]])
    assert ours.soc_low[0] < 0.55 < ours.soc_high[0] and abs(ours.current_offset_a.value) < 0.1


def test_a_power_profile_stops_at_its_limit(model):
    profile = {"time_s": np.arange(4000.0), "power_w": np.full(4000, 200.0)}
    prediction = ecmfit.predict(model, profile, soc0=0.55, min_voltage_v=3.3, discharge="positive")
    assert prediction.stopped["reason"] == "min_voltage" and prediction.predicted_v[-1] == pytest.approx(3.3, abs=1e-3)
    assert prediction.energy["discharged_wh"] == pytest.approx(200 * (prediction.stopped["time_s"] - 1) / 3600)
