"""Puts two of SciPy's solvers into the table and the performance profiles of `ecmfit compare --suite`.

python examples/scipy_solvers.py REPORT.html [PROBLEM...]
"""

import sys
from typing import Any

import ecmfit
from scipy.optimize import Bounds, least_squares, minimize


def trust_region_reflective(p: ecmfit.Problem) -> Any:
    # Its test of the gradient is absolute, so it would stop early wherever the residuals are small.
    return least_squares(p.residuals, p.x0, p.jacobian, bounds=(p.lower, p.upper), gtol=None).x


def lbfgsb(p: ecmfit.Problem) -> Any:
    return minimize(p.cost, p.x0, jac=p.gradient, bounds=Bounds(p.lower, p.upper), method="L-BFGS-B", tol=1e-14).x


SOLVERS = {"scipy:trf": trust_region_reflective, "scipy:l-bfgs-b": lbfgsb}

if __name__ == "__main__":
    report, *problems = sys.argv[1:]
    suite = ecmfit.compare_suite(solvers=SOLVERS, problems=problems)
    suite.report(report)
    print(suite.to_frame().to_csv(), end="")
