"""The dissipation inequality as a semidefinite program. Only this module touches PICOS.

For a free vector (x, u, w), the three theorems all ask for a storage matrix P, a multiplier and
the least value such that

    next' P next - x' P x + side (|y|^2 - 2 alpha <u, y>) + multiplier (|z|^2 - |w|^2)
        <= value |u|^2,

with P >= 0 for the hard gains. The squared gain is then ``alpha^2 + side value``.

The solver is not trusted. Its P and multiplier are put back into the inequality, and the value is
worked out afresh, so that an inaccurate solution can only loosen a bound.
"""

from __future__ import annotations

import threading
import warnings
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array
from ...dynamics.statespace import StateSpace

SOLVERS = ("mosek", "cvxopt", "qics")
_MAX_ITERATIONS = 80  # PICOS would allow a million
_TOLERANCES = [
    f"{kind}_{what}_tol" for kind in ("abs", "rel") for what in ("prim_fsb", "dual_fsb", "ipm_opt")
]
# For each attempt: the margin that keeps a solution strictly feasible, and the solver's tolerance.
_ATTEMPTS = ((2e-9, 1e-9), (1e-7, 1e-8), (1e-5, 1e-6), (1e-3, 1e-5))
# CVXOPT's options and Python's warning filters are global, so threads take turns.
_SOLVER_LOCK = threading.Lock()


class Program(NamedTuple):
    maps: StateSpace
    channels: int
    hard: bool
    solver: str

    def solve_all(self, queries: Array) -> list[float]:
        return [self.solve(alpha, side) for alpha, side in queries.tolist()]

    def solve(self, alpha: float, side: float) -> float:
        """Return a proved value: infinite if the program is infeasible, NaN if the solver fails."""
        (A, B, C, D, _), m = self.maps, self.channels
        n, inputs = B.shape
        x, u, w = np.split(np.eye(n + inputs), [n, n + m])
        y, z = np.split(np.hstack([C, D]), [m])
        weight = 1 + abs(alpha)
        supply = side * (y.T @ y - alpha * (y.T @ u + u.T @ y)) / weight
        forms = _Forms(x, np.hstack([A, B]), u, supply, z.T @ z - w.T @ w if len(w) else None)
        if n == 0:  # the program has no unknown but its value
            return weight * forms.least_value(np.zeros((0, 0)), 0.0)

        infeasible = False
        for margin, tolerance in _ATTEMPTS:
            status, storage, multiplier = self._attempt(forms, margin, tolerance)
            if storage is not None:
                if self.hard:
                    values, vectors = np.linalg.eigh(storage)
                    storage = (vectors * np.maximum(values, 0)) @ vectors.T
                value = forms.least_value(storage, max(multiplier, 0.0))
                if value < np.inf:
                    return weight * value
            if status == "infeasible":
                infeasible = True
                break
        return np.inf if infeasible else np.nan

    def _attempt(
        self, forms: _Forms, margin: float, tolerance: float
    ) -> tuple[str, Array | None, float]:
        import picos

        x, following, u, supply, constraint = forms
        storage = picos.SymmetricVariable("P", len(x))
        value, multiplier = picos.RealVariable("value"), picos.RealVariable("multiplier")
        problem = picos.Problem()
        x, following = picos.Constant(x), picos.Constant(following)
        form = (
            following.T * storage * following - x.T * storage * x - value * picos.Constant(u.T @ u)
        )
        if constraint is not None:
            form += multiplier * picos.Constant(constraint)
            problem.add_constraint(multiplier >= 0)
        problem.add_constraint(form << -supply - margin * (np.eye(len(supply)) - u.T @ u))
        if self.hard:
            problem.add_constraint(storage >> 0)
        problem.set_objective("min", value)
        options = dict.fromkeys(_TOLERANCES, tolerance)
        try:
            with _SOLVER_LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                solution = problem.solve(
                    solver=self.solver, max_iterations=_MAX_ITERATIONS, primals=None, **options
                )
        except Exception:  # solvers break down with errors of every kind
            return "failed", None, 0.0
        if solution.problemStatus == "infeasible" or storage.value is None:
            return solution.problemStatus, None, 0.0
        found = np.array(storage.np2d)
        weight = 0.0 if constraint is None else float(multiplier.value)
        return "solved", found if np.isfinite(found).all() else None, weight


class _Forms(NamedTuple):
    state: Array
    next_state: Array
    input: Array
    supply: Array
    constraint: Array | None

    def least_value(self, storage: Array, multiplier: float) -> float:
        """Return the least value that this storage and multiplier prove, or infinity."""
        terms = [
            self.next_state.T @ storage @ self.next_state,
            -self.state.T @ storage @ self.state,
            self.supply,
            *([] if self.constraint is None else [multiplier * self.constraint]),
        ]
        roundoff = 4 * EPS * sum(np.abs(term).sum(axis=1) for term in terms)
        form = sum(terms) + np.diag(roundoff)
        u = self.input.any(axis=0)
        try:
            root = np.linalg.cholesky(-form[np.ix_(~u, ~u)])
        except np.linalg.LinAlgError:
            return np.inf
        coupling = np.linalg.solve(root, form[np.ix_(~u, u)])
        return float(np.linalg.eigvalsh(form[np.ix_(u, u)] + coupling.T @ coupling)[-1])


def choose_solver(solver: str | None) -> str:
    """Return the solver to use, or say why the one asked for cannot run."""
    if solver is None:
        return "mosek" if _mosek_is_licensed() else "cvxopt"
    if find_spec(solver) is None:
        raise ImportError(
            f"The solver {solver} is not installed. Install it with `pip install {solver}`, or "
            "leave `solver` out."
        )
    if solver == "mosek" and not _mosek_is_licensed():
        raise RuntimeError(
            "MOSEK is installed but has no valid licence. Install one, or leave `solver` out to "
            "use CVXOPT."
        )
    return solver


@cache
def _mosek_is_licensed() -> bool:
    # PICOS would pick an unlicensed MOSEK, and then fail every solve.
    try:
        import mosek

        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pton)
    except Exception:
        return False
    return True
