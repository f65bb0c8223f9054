"""The suite as a problem library of OptiProfiler, which finds it by the name `ecmfit`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import optiprofiler
from numpy.typing import ArrayLike

from . import Problem, suite


def _is_selected(problem: Problem, options: Mapping[str, Any]) -> bool:
    bound_count = int(np.isfinite(problem.lower).sum() + np.isfinite(problem.upper).sum())
    counts = {"dim": len(problem.names), "b": bound_count, "lcon": 0, "nlcon": 0, "con": 0}
    for key, count in counts.items():
        if not options.get(f"min{key}", 0) <= count <= options.get(f"max{key}", math.inf):
            return False
    problem_type = "b" if bound_count else "u"
    return problem_type in options.get("ptype", "ubln") and problem.name not in options.get("excludelist", [])


def _select(options: Mapping[str, Any], library_options: Mapping[str, Any]) -> list[str | None]:
    problems = suite(seed=library_options.get("seed"))
    return [problem.name for problem in problems if _is_selected(problem, options)]


def _cost_at_nearest_point(problem: Problem, x: ArrayLike) -> float:
    """OptiProfiler lets a solver leave the box, and scores the violation apart from the objective."""
    return problem.cost(np.clip(np.asarray(x, dtype=np.float64), problem.lower, problem.upper))


def _load(name: str, library_options: Mapping[str, Any]) -> Any:
    (problem,) = suite(problems=[name], seed=library_options.get("seed"))
    return optiprofiler.Problem(
        partial(_cost_at_nearest_point, problem),
        problem.x0,
        name=name,
        xl=problem.lower,
        xu=problem.upper,
        grad=problem.gradient,
        hess=problem.hessian,
        reference=optiprofiler.ProblemReference(problem.best_cost, "feasible", "ecmfit's trust region"),
    )


def _validated(options: Mapping[str, Any]) -> Mapping[str, Any]:
    if unknown := sorted(set(options) - {"seed"}):
        raise ValueError(f"the library `ecmfit` has no option {unknown[0]!r}; its only one is 'seed'")
    return options


def library() -> Any:
    """What the entry point gives."""
    return optiprofiler.ProblemLibraryPlugin(
        name="ecmfit", api_version=1, select=_select, load=_load, get_default_options=dict, validate_options=_validated
    )
