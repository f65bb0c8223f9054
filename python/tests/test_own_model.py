"""States, dependences and settings for each log, as keyword arguments."""

import pickle

import ecmfit
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::ecmfit.EcmfitWarning")

CELL = {"ocv": [[0, 3.18], [1, 4.18]], "capacity_ah": 60}
STATES = {
    "h": {
        "rate": "-gamma * abs(i) * (h + sign(i))",
        "voltage": "M * h",
        "parameters": {"M": "V", "gamma": {"start": 1e-3, "bounds": [1e-6, 1e-1]}},
    }
}
TRUTH = {"h.M": 0.01, "h.gamma": 4e-4}


def simulate(**options):
    return ecmfit.synth(states=STATES, truth=TRUTH, droop_w_per_hz=1500, **options)


def test_a_state_is_simulated_fitted_and_predicted():
    estimate = ecmfit.fit(simulate(), states=STATES, soc0=0.55, **CELL)
    assert {name: estimate[name].value for name in TRUTH} == pytest.approx(TRUTH, rel=0.1)
    assert pickle.loads(pickle.dumps(estimate))["h.M"].value == estimate["h.M"].value
    assert ecmfit.predict(estimate, simulate(), soc0=0.55).rmse_v < 1e-3


def test_a_calibration_takes_a_circuit_its_dependences_and_each_logs_settings(tmp_path):
    logs = []
    for seed, (celsius, soc0) in enumerate([(5, 0.4), (35, 0.6)], start=1):
        log = simulate(seed=seed, soc0=soc0, synth={"temperature_c": celsius, "activation_kj_mol": {"R0": 20}})
        path = tmp_path / f"{seed}.csv"
        log.to_frame()[["time_s", "current_a", "voltage_v"]].to_csv(path, index=False)
        logs.append({"path": path, "soc0": soc0, "temperature_c": celsius})
    found = ecmfit.calibrate(
        [log["path"] for log in logs],
        circuit="R0-CPE1",
        states=STATES,
        depends={"R0": ["temperature"]},
        calibrate={"logs": logs},
        **CELL,
    ).parameters
    assert found["R0"]["value"] == pytest.approx(1.4e-3, rel=0.02)
    assert found["R0"]["activation_kj_mol"]["value"] == pytest.approx(20, abs=1)
    assert {name: found[name]["value"] for name in TRUTH} == pytest.approx(TRUTH, rel=0.1)
