"""Python functions as solvers."""

import runpy
import signal
import subprocess
import sys
import threading
from pathlib import Path

import ecmfit
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

EXAMPLE = Path(__file__).parents[2] / "examples" / "scipy_solvers.py"
SOLVERS = runpy.run_path(str(EXAMPLE))["SOLVERS"]
LOG = ecmfit.synth(duration="2h")
CELL = {"ocv": [[0, 3.18], [1, 4.18]], "capacity_ah": 60, "soc0": 0.55}


def mine(p):
    return least_squares(p.residuals, p.x0, p.jacobian, bounds=(p.lower, p.upper), gtol=None)


def test_a_function_gives_the_same_fit_and_its_result_outlives_the_call(tmp_path):
    ours, theirs = ecmfit.fit(LOG), ecmfit.fit(LOG, solver=mine)
    for name, parameter in ours.parameters.items():
        assert theirs[name].value == pytest.approx(parameter.value, rel=5e-4)
        assert theirs[name].std_error == pytest.approx(parameter.std_error, rel=0.01)
    outcome = theirs.to_dict()["solver"]
    assert outcome["name"] == "mine" and outcome["converged"]
    theirs.report(tmp_path / "fit.html")
    theirs.save(tmp_path / "model.json")
    assert ecmfit.predict(tmp_path / "model.json", LOG).rmse_v < 1e-3


def test_a_function_calibrates_and_tracks():
    options = {"circuit": "R0-CPE1", **CELL}
    ours, theirs = ecmfit.calibrate(LOG, **options), ecmfit.calibrate(LOG, solver=mine, **options)
    assert theirs.to_dict()["solver"] == "mine"
    assert theirs.parameters["R0"]["value"] == pytest.approx(ours.parameters["R0"]["value"], rel=2e-3)
    rows = [ecmfit.track(LOG, window="1h", solver=solver).to_frame()["R0"] for solver in ("trust-region", mine)]
    np.testing.assert_allclose(*rows, rtol=5e-4)


def test_it_is_counted_and_not_taken_at_its_word():
    def three_calls(p):
        p.residuals(p.x0 + 0.01)
        p.jacobian(p.x0)
        p.hessian(p.x0 + 0.02)
        return p.x0

    comparison = ecmfit.compare(LOG, solvers={"lazy": three_calls, "scipy:trf": mine})
    rows = comparison.to_frame()
    assert rows.loc["trust-region", "found_best"] and rows.loc["scipy:trf", "found_best"]
    lazy = rows.loc["lazy"]
    assert not lazy["converged"] and not lazy["found_best"] and "stopped short" in lazy["message"]
    # Its own calls, one evaluation at the start, and the Jacobian that checks its answer.
    assert lazy["jacobians"] == 3 and lazy["hessians"] == 1 and lazy["residuals"] in (2, 3)
    history = comparison.history().set_index("solver").loc["scipy:trf"]
    assert history["sum_of_squares"].is_monotonic_decreasing and history["evaluations"].iloc[0] == 1
    assert history["sum_of_squares"].iloc[-1] == rows.loc["scipy:trf", "sum_of_squares"]
    with pytest.raises(ecmfit.NoResultError, match="without converging"):
        ecmfit.fit(LOG, solver=lambda p: p.x0)


@pytest.mark.parametrize("offset", [0.0, 1e9], ids=["inside the box", "outside"])
def test_a_loop_ends_with_its_budget_even_if_it_catches_exceptions(offset):
    def endless(p):
        while True:
            try:
                p.residuals(p.x0 + offset)
            except Exception:
                continue

    (row,) = ecmfit.compare(LOG, solvers=[endless], max_evaluations=50).to_dict()["solvers"]
    assert row["termination"] == "budget_exhausted" and row["evaluations"] <= 50


def test_its_exceptions_reach_the_caller_from_the_callers_thread():
    threads = []

    def failing(p):
        threads.append(threading.current_thread())
        raise ZeroDivisionError("mine")

    for call in (ecmfit.fit, ecmfit.calibrate):
        with pytest.raises(ZeroDivisionError, match="mine"):
            call(LOG, solver=failing)
    with pytest.raises(ZeroDivisionError, match="mine"):
        ecmfit.compare_suite(solvers={"failing": failing}, problems=["cpe"])
    assert threads == [threading.current_thread()] * 3


def test_a_wrong_answer_or_option_is_named():
    kept = []

    def keeping(p):
        kept.append(p)
        return mine(p)

    ecmfit.fit(LOG, solver=keeping)
    with pytest.raises(RuntimeError, match="ended with its solve"):
        kept[0].cost(kept[0].x0)
    for options, cause in [
        ({"solver": lambda p: None}, "must return x, 3 numbers, and it returned None"),
        ({"solver": lambda p: p.x0[:2]}, "must return x"),
        ({"solver": lambda p: (p.x0, 1.0)}, "must return x"),
        ({"solver": mine, "max_evaluations": 0}, "at least 1"),
        ({"solvers": {"a": "trust-region"}}, "a function for each name"),
        ({"solvers": [lambda p: p.x0, lambda p: p.x0]}, "two solvers are named"),
    ]:
        with pytest.raises(ecmfit.InputError, match=cause):
            (ecmfit.fit if "solver" in options else ecmfit.compare)(LOG, **options)


def test_ctrl_c_stops_a_solver():
    script = """
import ecmfit, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
def endless(p):
    print(flush=True)
    while True:
        p.residuals(p.x0)
ecmfit.fit(ecmfit.synth(), solver=endless, max_evaluations=10**12)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_the_conformance_suite_passes_a_sound_solver_and_finds_faults():
    assert ecmfit.check_solver(SOLVERS["scipy:trf"]) == []
    assert any("an optimum inside the box" in failure for failure in ecmfit.check_solver(lambda p: p.x0))
    assert any("ZeroDivisionError" in failure for failure in ecmfit.check_solver(lambda p: 1 / 0))


def test_the_example_puts_scipy_into_the_table_and_the_profiles(tmp_path):
    command = [sys.executable, EXAMPLE, tmp_path / "suite.html", "cpe", "randles", "calibration-one-pair"]
    (tmp_path / "table.csv").write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    table = pd.read_csv(tmp_path / "table.csv", index_col="name")
    assert list(table.loc[["trust-region", *SOLVERS], "solved"]) == [3, 3, 3]
    assert all(name in (tmp_path / "suite.html").read_text() for name in SOLVERS)
