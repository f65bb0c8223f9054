"""Each export, loaded in the real tool."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pybamm
import pytest
from impedance.models.circuits import CustomCircuit
from impedance.preprocessing import readCSV
from scipy.special import gamma

CELL = "--set cell.ocv=[[0,3.0],[0.4,3.6],[1,4.2]] --capacity 60 --soc0 0.55"
TWO_RC = ("R0-p(R1,C1)-p(R2,C2)", "{R1=1e-3,C1=5e3,R2=2e-3,C2=1e5}")
# (start in s, change of current in A): a discharge, a rest, a charge and a rest.
PULSES = [(10, 20.0), (310, -20.0), (610, -15.0), (760, 15.0)]
PULSE_V = 3.7
# Between the edges, where no tool has to choose a side.
TIMES = np.arange(1.5, 1200.0, 2.0)


def save(cli, circuit="R0-CPE1", truth="{}"):
    cli(f"synth --out log.csv --no-noise {CELL} --circuit {circuit} --set synth.truth={truth}")
    fit = cli(f"fit log.csv {CELL} --circuit {circuit} --save model.json")
    return [parameter["value"] for parameter in fit["parameters"].values()]


def voltage(step_response):
    """The closed form, from SOC 0.55 on the curve's segment with a slope of 1 V."""
    ages = [(np.maximum(TIMES - start, 0), amperes) for start, amperes in PULSES]
    return 3.75 - sum(amperes * (age > 0) * (step_response(age) + age / 216_000) for age, amperes in ages)


def thevenin(exported):
    pairs = [(exported[f"R{k} [Ohm]"], exported[f"C{k} [F]"]) for k in range(1, 21) if f"C{k} [F]" in exported]
    return lambda t: exported["R0 [Ohm]"] + sum(r * -np.expm1(-t / (r * c)) for r, c in pairs)


def in_pybamm(branches, mode="current"):
    """In the mode "power", the pulses' amperes are times PULSE_V."""
    parameters = pybamm.ParameterValues.from_json("thevenin.json")

    def current(t):
        return sum(amperes * (t > start) for start, amperes in PULSES)

    parameters.update({"Current function [A]": current, "Power function [W]": lambda t: PULSE_V * current(t)})
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": branches, "operating mode": mode})
    solver = pybamm.IDAKLUSolver(rtol=1e-9, atol=1e-10)
    stops = np.array([0.0, *(start for start, _ in PULSES), 1200])
    return pybamm.Simulation(model, parameter_values=parameters, solver=solver).solve(stops)["Voltage [V]"](TIMES)


def in_ngspice():
    levels = np.cumsum([0] + [amperes for _, amperes in PULSES])
    edges = " ".join(f"{t} {levels[k]} {t + 1e-3} {levels[k + 1]}" for k, (t, _) in enumerate(PULSES))
    Path("run.cir").write_text(
        f"pulses\n.include cell.lib\nX1 plus 0 ecmfit soc0=0.55\nI1 plus 0 pwl(0 0 {edges})\n"
        ".control\ntran 0.1 1200 0 0.1 uic\nwrdata out.txt v(plus)\nquit\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "run.cir"], check=True, capture_output=True)
    return np.interp(TIMES, *np.loadtxt("out.txt", unpack=True))


@pytest.mark.parametrize(
    ("circuit", "truth"),
    [
        ("R0-CPE1", "{}"),
        TWO_RC,
        ("R0-p(CPE1,R1)", "{R1=2e-3,CPE1.Q=1e4,CPE1.phi=0.8}"),
        ("R0-Zarc1-W1", "{Zarc1={R=1e-3,tau=8,gamma=0.9},W1=4e-5}"),
        ("R0-Wo1", "{Wo1={Z0=3e-3,tau=400}}"),
        ("R0-Ws1", "{Ws1={Z0=3e-3,tau=150}}"),
        ("R0-G1", "{G1={R=3e-3,tau=100}}"),
        ("R0-p(R1-W1,C1)", "{R1=1e-3,W1=4e-5,C1=5e3}"),
        ("R0-p(R1-p(C2,R2),C1)", "{R1=1e-3,R2=2e-3,C2=1e5,C1=5e3}"),
        ("R0-p(CPE1,R1-G1,R2)", "{CPE1={Q=3e3,phi=0.85},R1=1e-3,G1={R=2e-3,tau=300},R2=1e-2}"),
    ],
)
def test_impedance_py_gives_our_impedance(cli, circuit, truth):
    save(cli, circuit, truth)
    cli("export model.json --to impedance --out circuit.json")
    cli("export model.json --to spectrum --out spectrum.csv")
    loaded = CustomCircuit()
    loaded.load("circuit.json")
    frequencies, ours = readCSV("spectrum.csv")
    assert len(frequencies) > 40
    np.testing.assert_allclose(loaded.predict(frequencies), ours, rtol=1e-9)


def test_both_simulators_give_the_true_cpes_voltage(cli):
    r0, q, phi = save(cli)
    reduction = cli("export model.json --to pybamm --out thevenin.json")["reduction"]
    cli("export model.json --to spice --out cell.lib")
    expected = voltage(lambda t: r0 + t**phi / (q * gamma(1 + phi)))
    assert reduction["max_error_pct"] <= 0.1
    errors = [np.abs(found - expected).max() for found in (in_pybamm(reduction["branches"]), in_ngspice())]
    print(reduction, errors)
    assert max(errors) < 1e-4


@pytest.mark.parametrize("model", [("R0-CPE1", "{}"), TWO_RC])
def test_both_simulators_give_the_voltage_of_three_branches(cli, model):
    save(cli, *model)
    reduction = cli("export model.json --to pybamm --branches 3 --out thevenin.json")["reduction"]
    cli("export model.json --to spice --branches 3 --out cell.lib")
    exported = json.loads(Path("thevenin.json").read_text())
    expected = voltage(thevenin(exported))
    np.testing.assert_allclose(in_pybamm(3), expected, rtol=0, atol=1e-4)
    np.testing.assert_allclose(in_ngspice(), expected, rtol=0, atol=1e-4)

    # The stated error is the real one.
    cli("export model.json --to impedance --out circuit.json")
    circuit = CustomCircuit()
    circuit.load("circuit.json")
    hz = np.geomspace(*reduction["band_hz"], 500)
    pairs = [(exported[f"R{k} [Ohm]"], exported[f"C{k} [F]"]) for k in (1, 2, 3)]
    reduced = exported["R0 [Ohm]"] + sum(r / (1 + 2j * np.pi * hz * r * c) for r, c in pairs)
    error_pct = 100 * np.abs(reduced / circuit.predict(hz) - 1).max()
    assert error_pct == pytest.approx(reduction["max_error_pct"], rel=0.02, abs=1e-4)


def test_an_soc_dependent_model_keeps_its_tables_in_pybamm(cli):
    model = json.loads((Path(__file__).parents[1] / "fixtures/model-format-1.json").read_text())
    model["capacity_ah"] = 10.0
    model["points"][0]["parameters"]["R1"] = model["points"][1]["parameters"]["R1"]
    Path("model.json").write_text(json.dumps(model))
    cli("export model.json --to pybamm --soc0 0.55 --out thevenin.json")
    time = np.arange(0, 1200, 0.5)
    current = sum(amperes * (time >= start) for start, amperes in PULSES)
    np.savetxt("pulses.csv", np.c_[time, current], delimiter=",", header="time_s,current_a")
    cli("predict model.json pulses.csv --soc0 0.55 --discharge positive --out ours.csv")
    ours = np.interp(TIMES, time, np.loadtxt("ours.csv", delimiter=",", skiprows=1)[:, 3])
    np.testing.assert_allclose(in_pybamm(1), ours, rtol=0, atol=1e-4)


def test_a_calibrated_model_keeps_its_maps_in_pybamm(cli):
    model = json.loads((Path(__file__).parents[1] / "fixtures/model-format-2.json").read_text())
    maps = model["calibrated"]["maps"]
    maps["resistances"][1].update(ln_ohm=[-3, -6], activation_kj_mol=[50, 20], asymmetry=[0.4, 0])
    maps["hysteresis"]["volts"] = [0, 0]
    Path("model.json").write_text(json.dumps(model))
    cli("export model.json --to pybamm --soc0 0.55 --temperature 8 --out thevenin.json")
    time = np.arange(0, 1200, 0.5)
    current = sum(amperes * (time >= start) for start, amperes in PULSES)
    np.savetxt("pulses.csv", np.c_[time, current], delimiter=",", header="time_s,current_a")
    cli("predict model.json pulses.csv --soc0 0.55 --temperature 8 --discharge positive --out ours.csv")
    ours = np.interp(TIMES, time, np.loadtxt("ours.csv", delimiter=",", skiprows=1)[:, 3])
    np.testing.assert_allclose(in_pybamm(1), ours, rtol=0, atol=1e-4)


def export_calibration(cli):
    plant = "--set synth.hysteresis_v=0.004 --set synth.warming_c=-20 --set synth.activation_kj_mol.R0=20"
    cli(f"synth --out log.csv --duration 6h --set synth.droop_w_per_hz=1500 {CELL} {plant}")
    cli(f"calibrate log.csv {CELL} --save model.json")
    return cli("export model.json --to pybamm --soc0 0.55 --temperature 12 --out thevenin.json")


def test_pybamm_agrees_with_a_calibration_within_the_stated_error(cli):
    export = export_calibration(cli)
    time = np.arange(0, 1200, 0.5)
    current = sum(amperes * (time >= start) for start, amperes in PULSES)
    np.savetxt("pulses.csv", np.c_[time, current], delimiter=",", header="time_s,current_a")
    cli("predict model.json pulses.csv --soc0 0.55 --temperature 12 --discharge positive --out ours.csv")
    ours = np.interp(TIMES, time, np.loadtxt("ours.csv", delimiter=",", skiprows=1)[:, 3])
    error_v = np.abs(in_pybamm(export["reduction"]["branches"]) - ours).max()
    assert error_v <= export["left_out"]["max_error_v"] < 0.006


def test_pybamm_agrees_with_a_calibration_that_is_driven_by_power(cli):
    export = export_calibration(cli)
    time = np.arange(0, 1200, 0.5)
    power = PULSE_V * sum(amperes * (time >= start) for start, amperes in PULSES)
    np.savetxt("duty.csv", np.c_[time, power], delimiter=",", header="time_s,power_w")
    cli("predict model.json duty.csv --soc0 0.55 --temperature 12 --discharge positive --out ours.csv")
    ours = np.genfromtxt("ours.csv", delimiter=",", names=True)
    np.testing.assert_allclose(ours["current_a"] * ours["predicted_v"], power, rtol=1e-6)
    theirs_v = in_pybamm(export["reduction"]["branches"], "power")
    assert np.ptp(theirs_v) > 0.1
    assert np.abs(theirs_v - np.interp(TIMES, time, ours["predicted_v"])).max() <= export["left_out"]["max_error_v"]
