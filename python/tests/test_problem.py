"""The frozen problem, the suite of them, and OptiProfiler's view of that."""

import os
import pickle

import ecmfit
import numpy as np
import pytest
from scipy.optimize import Bounds, least_squares, minimize

LOG = ecmfit.synth(duration="2h")
DATA = os.environ.get("ECMFIT_DATA")


def values(estimate):
    return {name: parameter.value for name, parameter in estimate.parameters.items()}


def by_least_squares(p):
    return least_squares(p.residuals, p.x0, p.jacobian, bounds=(p.lower, p.upper)).x


def by_newton(p):
    box = Bounds(p.lower, p.upper)
    return minimize(p.cost, p.x0, jac=p.gradient, hess=p.hessian, bounds=box, method="trust-constr").x


def differences(function, x, step=1e-5):
    return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))], axis=-1)


@pytest.mark.parametrize("solve", [by_least_squares, by_newton])
@pytest.mark.parametrize("options", [{}, {"circuit": "R0-p(R1,C1)"}, {"fixed": {"CPE1.phi": 0.5}}])
def test_scipy_finds_the_values_of_fit(solve, options):
    p = ecmfit.problem(LOG, **options)
    x = solve(p)
    assert p.parameters(x) == pytest.approx(values(ecmfit.fit(LOG, **options)), rel=5e-4)
    assert abs(p.cost(x) - p.best_cost) < p.tolerance < p.cost(p.x0) - p.best_cost


@pytest.mark.skipif(DATA is None, reason="needs ECMFIT_DATA")
def test_scipy_finds_them_on_the_reference_log():
    log = ecmfit.read(f"{DATA}/reference/field-69h.csv")
    p, expected = ecmfit.problem(log), pytest.approx(values(ecmfit.fit(log)), rel=5e-4)
    assert p.parameters(by_least_squares(p)) == expected and p.parameters(by_newton(p)) == expected
    assert values(ecmfit.fit(log, solver=by_least_squares)) == expected


@pytest.mark.parametrize("name", ["cpe", "randles", "paper-case1", "hysteresis"])
def test_the_derivatives_are_those_of_the_values(name):
    (p,) = ecmfit.suite(problems=[name])
    x = np.clip(p.x0 + 0.01, p.lower + 0.001, p.upper - 0.001)
    assert p.cost(x) == pytest.approx(p.residuals(x) @ p.residuals(x), rel=1e-12)
    for derivative, function in [(p.jacobian, p.residuals), (p.gradient, p.cost), (p.hessian, p.gradient)]:
        expected = differences(function, x)
        np.testing.assert_allclose(derivative(x), expected, atol=1e-5 * np.abs(expected).max())


def test_a_calibration_has_the_gradient_of_its_cost_and_names_its_coefficients():
    (p,) = ecmfit.suite(problems=["calibration-two-pairs-by-soc"])
    x = np.clip(p.x0 + 0.01, p.lower + 0.001, p.upper - 0.001)
    expected = differences(p.cost, x)
    np.testing.assert_allclose(p.gradient(x), expected, atol=1e-4 * np.abs(expected).max())
    found = p.parameters(by_least_squares(p))
    assert list(found) == p.names and len(set(p.names)) == len(p.names) > 20
    assert found["R0[5]"] == pytest.approx(1.4e-3, rel=0.2)


def test_only_free_variables_are_seen_and_the_box_is_kept():
    p = ecmfit.problem(LOG, fixed={"CPE1.phi": 0.5})
    assert p.names == ["R0", "CPE1.Q"] and p.parameters(p.x0)["CPE1.phi"] == 0.5
    assert p.cost(p.lower - 1) == np.inf and p.cost([np.nan, 0]) == np.inf
    assert np.array_equal(p.gradient(p.lower - 1), p.gradient(p.lower))
    with pytest.raises(ValueError, match=r"shape \(2,\), not \(3,\)"):
        p.residuals([0, 0, 0])


def test_a_problem_can_be_pickled_for_another_process():
    for p in [ecmfit.problem(LOG.to_frame(), from_s="10min"), *ecmfit.suite(problems=["zarc"], seed=3)]:
        copy = pickle.loads(pickle.dumps(p))
        assert (copy.name, copy.best_cost, copy.cost(p.x0)) == (p.name, p.best_cost, p.cost(p.x0))


def test_the_suite_is_that_of_compare_and_follows_its_seed():
    names = ["cpe", "two-pairs"]
    compared = ecmfit.compare_suite(problems=names, solvers=["trust-region"]).to_dict()["problems"]
    problems = ecmfit.suite(problems=names)
    assert [(p.name, len(p.names)) for p in problems] == [(row["name"], row["variables"]) for row in compared]
    assert problems[0].best_cost != ecmfit.suite(problems=names, seed=2)[0].best_cost
    with pytest.raises(ecmfit.InputError, match="did you mean `randles`"):
        ecmfit.suite(problems=["randels"])


def test_optiprofiler_finds_the_suite_and_ranks_solvers_on_it(tmp_path):
    import optiprofiler

    def powell(fun, x0, xl, xu):
        return minimize(fun, x0, method="Powell", bounds=Bounds(xl, xu)).x

    def idle(fun, x0, xl, xu):
        fun(x0)
        return x0

    assert "ecmfit" in optiprofiler.list_problem_libraries()
    scores, *_ = optiprofiler.benchmark(
        [powell, idle],
        plibs=["ecmfit"],
        ptype="b",
        maxdim=3,
        problem_names=["cpe", "one-pair"],
        n_jobs=1,
        score_only=True,
        silent=True,
        savepath=str(tmp_path),
    )
    assert scores[0] > scores[1] == 0
