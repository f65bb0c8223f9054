"""A least-squares problem, for any optimiser."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._notes import Note
from ._tables import Array


class Problem:
    """Minimise `cost(x)`, the sum of the squared `residuals(x)`, over `lower <= x <= upper`, from `x0`.

    `x` has the free variables, in coordinates of about unit size; `parameters(x)` gives the circuit's values. The
    derivatives are exact. Outside the box, and where the model is not defined, the cost is infinite.
    """

    def __init__(self, native: _native.Problem, remake: Callable[[], "Problem"] | None = None) -> None:
        self._native = native
        self._remake = remake
        self.names: list[str] = native.names()
        """What each variable stands for."""
        self.x0 = np.array(native.start(), dtype=np.float64)
        self.lower = np.array(native.lower(), dtype=np.float64)
        self.upper = np.array(native.upper(), dtype=np.float64)
        facts = native.facts() or {}
        self.name: str | None = facts.get("name")
        """This and the next three are `None` in the problem that ecmfit hands to a solver."""
        self.circuit: str | None = facts.get("circuit")
        self.best_cost: float | None = facts.get("best_cost")
        """The lowest that is known."""
        self.tolerance: float | None = facts.get("tolerance")
        """A cost that is less than this above the lowest is within half a standard error of the answer."""
        self.warnings = [Note.of_level(*warning) for warning in facts.get("warnings", [])]
        self._shape = (native.residual_count(), len(self.names))

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name}"
        return f"<Problem{name}: {self._shape[1]} variables, {self._shape[0]} residuals>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._remake is None:
            raise TypeError("a problem that ecmfit hands to a solver cannot be pickled; one from `ecmfit.problem` can")
        return self._remake, ()

    def _point(self, x: ArrayLike) -> bytes:
        point = np.asarray(x, dtype=np.float64)
        if point.shape != self._shape[1:]:
            raise ValueError(f"x must have the shape {self._shape[1:]}, not {point.shape}")
        return point.tobytes()

    def residuals(self, x: ArrayLike) -> Array:
        return np.frombuffer(self._native.residuals(self._point(x)), dtype=np.float64)

    def jacobian(self, x: ArrayLike) -> Array:
        """A row for each residual, and a column for each variable."""
        return np.frombuffer(self._native.jacobian(self._point(x)), dtype=np.float64).reshape(self._shape, order="F")

    def cost(self, x: ArrayLike) -> float:
        """`r @ r`, with no factor of a half."""
        return float(np.frombuffer(self._native.cost(self._point(x)), dtype=np.float64)[0])

    def gradient(self, x: ArrayLike) -> Array:
        return np.frombuffer(self._native.gradient(self._point(x)), dtype=np.float64)

    def hessian(self, x: ArrayLike) -> Array:
        """Of the cost: the exact one in a fit, and Gauss and Newton's in a calibration."""
        size = self._shape[1]
        return np.frombuffer(self._native.hessian(self._point(x)), dtype=np.float64).reshape(size, size)

    def parameters(self, x: ArrayLike) -> dict[str, float]:
        """In SI units, the fixed ones too."""
        return dict(self._native.parameters(self._point(x)))
