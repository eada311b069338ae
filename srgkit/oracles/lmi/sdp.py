"""The dissipation inequality as a semidefinite program. Only this module touches PICOS.

For a free vector (x, u, w), the three theorems all ask for a storage matrix P, a multiplier and
the least value such that

    next' P next - x' P x + side (|y|^2 - 2 alpha <u, y>) + multiplier (|z|^2 - |w|^2)
        <= value |u|^2,

with P >= 0 for the hard gains. The squared gain is then ``alpha^2 + side value``. Each uncertain
block has its own part of w and z, and its own multiplier.

The solver is not trusted. Its P and multiplier are put back into the inequality, and the value is
worked out afresh, so that an inaccurate solution can only loosen a bound.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array
from ...dynamics.statespace.realization import Realization

SOLVERS = ("mosek", "cvxopt", "qics")
_MAX_ITERATIONS = 80  # PICOS would allow a million
_TOLERANCES = [
    f"{kind}_{what}_tol" for kind in ("abs", "rel") for what in ("prim_fsb", "dual_fsb", "ipm_opt")
]
# For each attempt: the margin that keeps a solution strictly feasible, and the solver's tolerance.
_ATTEMPTS = ((2e-9, 1e-9), (1e-7, 1e-8), (1e-5, 1e-6), (1e-3, 1e-5))
# CVXOPT's options and Python's warning filters are global, so threads take turns.
_SOLVER_LOCK = threading.Lock()


class Solution(NamedTuple):
    #: A proved value: infinite if the program is infeasible, NaN if the solver fails.
    value: float
    #: What the solver raised, as text, which unlike some exceptions can leave a worker.
    error: str = ""

    @classmethod
    def failure(cls, error: Exception | None) -> Solution:
        return cls(np.nan, f"{type(error).__name__}: {error}" if error else "")


class Program(NamedTuple):
    maps: Realization
    channels: int
    #: The sizes of each block's parts of w and of z.
    blocks: tuple[tuple[int, int], ...]
    hard: bool
    solver: str

    def solve_all(self, queries: Array) -> list[Solution]:
        return [self.solve(alpha, side) for alpha, side in queries.tolist()]

    def solve(self, alpha: float, side: float) -> Solution:
        weight = 1 + abs(alpha)
        forms, error = self._forms(alpha, side, weight), None
        if self.maps.states == 0 and not forms.constraints:  # no unknown but the value
            return Solution(weight * forms.least_value(np.zeros((0, 0)), []))
        for margin, tolerance in _ATTEMPTS:
            try:
                status, storage, multipliers = self._attempt(forms, margin, tolerance)
            except Exception as raised:  # solvers break down with errors of every kind
                error = raised
                continue
            if storage is not None:
                if self.hard:
                    values, vectors = np.linalg.eigh(storage)
                    storage = (vectors * np.maximum(values, 0)) @ vectors.T
                value = forms.least_value(storage, [max(m, 0.0) for m in multipliers])
                if value < np.inf:
                    return Solution(weight * value)
            if status == "infeasible":
                return Solution(np.inf)
        return Solution.failure(error)

    def _forms(self, alpha: float, side: float, weight: float) -> _Forms:
        (A, B, C, D, _), m = self.maps, self.channels
        n, inputs = B.shape
        x, u, w = np.split(np.eye(n + inputs), [n, n + m])
        y, z = np.split(np.hstack([C, D]), [m])
        supply = side * (y.T @ y - alpha * (y.T @ u + u.T @ y)) / weight
        ends = np.cumsum(self.blocks or [(len(w), len(z))], axis=0)[:-1]
        parts = zip(np.split(w, ends[:, 0]), np.split(z, ends[:, 1]), strict=True)
        constraints = [z.T @ z - w.T @ w for w, z in parts if len(w)]
        return _Forms(x, np.hstack([A, B]), u, supply, constraints)

    def _attempt(
        self, forms: _Forms, margin: float, tolerance: float
    ) -> tuple[str, Array | None, list[float]]:
        import picos

        x, following, u, supply, constraints = forms
        problem, value = picos.Problem(), picos.RealVariable("value")
        form = -value * picos.Constant(u.T @ u)
        if len(x):
            storage = picos.SymmetricVariable("P", len(x))
            now, then = picos.Constant(x), picos.Constant(following)
            form += then.T * storage * then - now.T * storage * now
            if self.hard:
                problem.add_constraint(storage >> 0)
        multipliers = [picos.RealVariable(f"multiplier{k}") for k in range(len(constraints))]
        for multiplier, constraint in zip(multipliers, constraints, strict=True):
            form += multiplier * picos.Constant(constraint)
            problem.add_constraint(multiplier >= 0)
        problem.add_constraint(form << -supply - margin * (np.eye(len(supply)) - u.T @ u))
        problem.set_objective("min", value)
        options = dict.fromkeys(_TOLERANCES, tolerance)
        with (
            _SOLVER_LOCK,
            _cvxopt_options_kept(),
            warnings.catch_warnings(),
            np.errstate(all="ignore"),
        ):
            warnings.simplefilter("ignore")
            solution = problem.solve(
                solver=self.solver, max_iterations=_MAX_ITERATIONS, primals=None, **options
            )
        if solution.problemStatus == "infeasible" or value.value is None:
            return solution.problemStatus, None, []
        found = np.array(storage.np2d) if len(x) else np.zeros((0, 0))
        weights = [float(multiplier.value) for multiplier in multipliers]
        return "solved", found if np.isfinite(np.append(found, weights)).all() else None, weights


class _Forms(NamedTuple):
    state: Array
    next_state: Array
    input: Array
    supply: Array
    constraints: list[Array]

    def least_value(self, storage: Array, multipliers: list[float]) -> float:
        """Return the least value that this storage and these multipliers prove, or infinity."""
        terms = [
            self.next_state.T @ storage @ self.next_state,
            -self.state.T @ storage @ self.state,
            self.supply,
            *(weight * form for weight, form in zip(multipliers, self.constraints, strict=True)),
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


@contextmanager
def _cvxopt_options_kept() -> Iterator[None]:
    """PICOS overwrites CVXOPT's global options, which belong to the user."""
    from cvxopt.solvers import options

    before = dict(options)
    try:
        yield
    finally:
        options.clear()
        options.update(before)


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
