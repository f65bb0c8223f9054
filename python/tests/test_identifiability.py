"""Designs, profiles, the choice of a circuit and spectra, against the command and against impedance.py."""

import math
import pickle

import ecmfit
import numpy as np
import pytest
from impedance.models.circuits import CustomCircuit

CIRCUIT = "L0-R0-p(R1,CPE1)-CPE2"
TRUTH = [1e-7, 1e-3, 4e-4, 100.0, 0.8, 22281.0, 0.52]


def test_a_design_takes_arrays_for_its_current_and_gives_what_the_command_does(cli):
    time_s = np.arange(3600.0)
    current_a = 30.0 * (time_s % 600 < 30) - 30.0 * ((time_s - 300) % 600 < 30)
    np.savetxt("pulses.csv", np.c_[time_s, current_a], delimiter=",", header="time_s,current_a", comments="")
    design = ecmfit.design(current=(time_s, current_a), want={"CPE1.Q": "2%"})
    theirs = cli("design --current pulses.csv --want CPE1.Q=2%")
    assert design.to_dict()["durations"] == theirs["durations"] and design.needed_s == theirs["needed_s"] > 3600
    assert list(pickle.loads(pickle.dumps(design)).to_frame().columns) == ["R0", "CPE1.Q", "CPE1.phi"]
    log = ecmfit.synth(current=(time_s, current_a), discharge="negative", noise=False)
    assert np.array_equal(log.current_a, -current_a)


def test_auto_and_profiles():
    log = ecmfit.synth(circuit="R0-p(R1,C1)", truth={"R1": 1e-3, "C1": 5e4})
    estimate = ecmfit.fit(log, circuit="auto", profile=True)
    assert estimate.circuit == estimate.candidates[0]["circuit"] == "R0-p(R1,C1)"
    low, high = estimate["R1"].profile_ci95
    assert low < 1e-3 < high and estimate.to_frame()["profile_low"]["R1"] == low
    assert estimate.impedance(1 / (2 * math.pi * 50)) == pytest.approx(1.9e-3 - 0.5e-3j, rel=0.02)


def test_a_spectrum_of_impedance_py_is_recovered_alone_and_with_a_log(tmp_path):
    frequency_hz = np.logspace(-2, 4, 40)
    with pytest.warns(UserWarning, match="initial"):
        impedance_ohm = CustomCircuit(CIRCUIT, initial_guess=TRUTH).predict(frequency_hz, use_initial=True)
    fits = pickle.loads(pickle.dumps(ecmfit.fit(spectrum=(frequency_hz, impedance_ohm))))
    assert [parameter.value for parameter in fits.parameters.values()] == pytest.approx(TRUTH, rel=1e-6)
    assert fits.impedance(frequency_hz)[0] == pytest.approx(impedance_ohm) and len(fits.to_frame()) == 1

    joint = ecmfit.fit(ecmfit.synth(), spectrum=(frequency_hz, impedance_ohm))
    assert joint.spectrum["disagreements"] == [] and joint["CPE2.Q"].value == pytest.approx(22281, rel=0.02)
    joint.report(tmp_path / "joint.html")
    with pytest.raises(ecmfit.InputError, match="complex"):
        ecmfit.fit_spectrum((frequency_hz, impedance_ohm.real))
