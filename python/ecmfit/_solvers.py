"""Python functions among the options `solver` and `solvers`."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from . import _native
from ._errors import InputError, SolveStopped
from ._problem import Problem

Solver: TypeAlias = Callable[[Problem], Any]


@dataclass(frozen=True)
class Function:
    """A solver as the library takes it."""

    name: str
    function: Solver
    max_evaluations: int | None = None

    def solve(self, native: _native.Problem) -> bytes | None:
        problem = Problem(native)
        shape = (len(problem.names),)
        try:
            answer = self.function(problem)
        except SolveStopped:
            return None
        # SciPy's results, and many others, have the point as `x`.
        answer = getattr(answer, "x", answer)
        point = np.asarray(answer, dtype=object)
        if point.shape != shape or not all(isinstance(value, numbers.Real) for value in point):
            raise InputError(f"the solver `{self.name}` must return x, {shape[0]} numbers, and it returned {answer!r}")
        return point.astype(np.float64).tobytes()


def name_of(function: Solver) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else "python"


def _listed(solvers: list[Any] | tuple[Any, ...], functions: dict[str, Solver]) -> list[Any]:
    """The name of each. Its function, if it is one, is added to `functions`."""
    names = []
    for solver in solvers:
        name = name_of(solver) if callable(solver) else solver
        if callable(solver) and functions.setdefault(name, solver) is not solver:
            raise InputError(f"two solvers are named `{name}`; pass them as a dict, by name")
        names.append(name)
    return names


def split(options: Mapping[str, Any]) -> tuple[dict[str, Any], list[Function]]:
    """The options with a name in place of each function, and the functions."""
    options = dict(options)
    functions: dict[str, Solver] = {}
    if callable(solver := options.get("solver")):
        options["solver"] = name_of(solver)
        functions[name_of(solver)] = solver
    solvers = options.get("solvers")
    if isinstance(solvers, Mapping):
        for name, function in options.pop("solvers").items():
            if not (isinstance(name, str) and name.strip() and callable(function)):
                raise InputError(f"a dict of `solvers` has a function for each name, and not {name!r}: {function!r}")
            functions[name.strip()] = function
    elif isinstance(solvers, list | tuple):
        options["solvers"] = _listed(solvers, functions)

    budget = options.pop("max_evaluations", None) if functions else None
    if budget is not None and not (isinstance(budget, numbers.Integral) and 1 <= int(budget) < 2**63):
        raise InputError(f"`max_evaluations` must be a whole number of at least 1, not {budget!r}")
    max_evaluations = None if budget is None else int(budget)
    return options, [Function(name, function, max_evaluations) for name, function in functions.items()]
