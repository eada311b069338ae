"""The oracle that solves linear matrix inequalities."""

from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..._common import EPS, SMALL, Array, in_batches, warn
from ..._parallel import check_executor, run_all
from ...dynamics import Dynamics
from ...dynamics.statespace.realization import Realization, survey_frequencies, to_half_plane
from ..base import MAX, MIN, GainOracle, trivial_gains
from ..quadratic_forms import signed_gain
from .sdp import SOLVERS, Program, Solution, choose_solver

_MAX_LMI_STATES = 40  # a sweep then takes hours
_MAX_LMI_ROWS = 200  # as it does with this many signals
_NEGLIGIBLE = 1e-9  # a radius beside its centre, or a pole beside the matrix
_OFF_POLES = 1.137  # keeps the bilinear map's own pole off round numbers
_CLEAR_OF_POLES = 1e-6  # the least distance of a sample from a pole
_FAINTEST_STATE = 1e-5  # whitening magnifies no direction more than this
_PROGRAMS_PER_JOB = 8  # enough to outweigh sending a job to another process


@dataclass(frozen=True)
class LMIOracle(GainOracle):
    """Gains from semidefinite programs, as in Nauta and Pates, through PICOS.

    It is a thousand times slower than `FrequencyOracle`, and serves as its independent check.
    Every solution is verified, and a solver's failure widens the region with a warning.

    Parameters
    ----------
    solver : {"mosek", "cvxopt", "qics"}, optional
        By default MOSEK if it is installed and licensed, else CVXOPT.
    executor : concurrent.futures.Executor, optional
        Where to solve the programs. It is left behind when the oracle is pickled.
    progress : bool, optional
        Whether to show a progress bar. By default long sweeps get one.

    Examples
    --------
    >>> round(sk.ExtendedOperator(sk.examples.lowpass(), sk.LMIOracle()).max_gain(), 4)
    1.0231
    """

    solver: str | None = None
    _: KW_ONLY
    executor: Executor | None = field(default=None, repr=False, compare=False)
    progress: bool | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.solver is not None:
            if str(self.solver).lower() not in SOLVERS:
                raise ValueError(f"solver must be None or one of {SOLVERS}, not {self.solver!r}.")
            object.__setattr__(self, "solver", choose_solver(self.solver.lower()))
        check_executor(self.executor)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "executor": None}

    def max_gain(self, dynamics: Dynamics, alphas: Array, hard: bool) -> Array:
        """Return an upper bound on the maximum gain for each alpha, from one program each.

        Parameters
        ----------
        dynamics : Dynamics
        alphas : 1-D array
        hard : bool
            Whether the operator is the limit of the truncated ones.

        Returns
        -------
        array

        Examples
        --------
        >>> dynamics = sk.examples.lowpass().describe()
        >>> sk.LMIOracle().max_gain(dynamics, np.array([3.0]), False).round(1)
        array([3.2])
        """
        return self._gains(dynamics, alphas, hard, MAX)

    def min_gain(self, dynamics: Dynamics, alphas: Array, hard: bool) -> Array:
        """Return a lower bound on the minimum gain for each alpha, from one program each.

        Parameters
        ----------
        dynamics : Dynamics
        alphas : 1-D array
        hard : bool
            Whether the operator is the limit of the truncated ones.

        Returns
        -------
        array

        Examples
        --------
        >>> dynamics = sk.examples.lowpass().describe()
        >>> sk.LMIOracle().min_gain(dynamics, np.array([3.0]), False).round(1)
        array([2.])
        """
        return self._gains(dynamics, alphas, hard, MIN)

    def _gains(self, dynamics: Dynamics, alphas: Array, hard: bool, side: int) -> Array:
        maps, sides = dynamics.signal_maps, np.full(len(alphas), side)
        if maps.states > _MAX_LMI_STATES or sum(maps.B.shape) > _MAX_LMI_ROWS:
            raise ValueError(
                f"This LMI would have {maps.states} states and {sum(maps.B.shape)} rows, and the "
                f"limits are {_MAX_LMI_STATES} and {_MAX_LMI_ROWS}: its cost grows with the sixth "
                "power of the states. Use the default FrequencyOracle."
            )
        # These programs are infeasible, which not every solver can certify.
        if not dynamics.is_bounded or (hard and side == MAX and not dynamics.is_stable):
            return trivial_gains(sides)
        center, radius = dynamics.frame
        scale = max(radius, _NEGLIGIBLE * abs(center)) or SMALL
        maps = _conditioned(maps, dynamics.channels, center, scale)
        program = Program(
            maps, dynamics.channels, dynamics.blocks, hard, choose_solver(self.solver)
        )

        # The maximum gain is finite for every alpha or for none.
        if side == MAX and len(alphas) > 1 and program.solve(0.0, MAX).value == np.inf:
            return trivial_gains(sides)
        shifted = (alphas - center) / scale
        queries = np.column_stack([shifted, sides])
        solutions = self._solve(program, queries)
        values = np.array([solution.value for solution in solutions])
        if (failed := np.isnan(values)).any():
            cause = next((f" ({solution.error})" for solution in solutions if solution.error), "")
            warn(
                f"{program.solver} failed for {failed.sum()} of {len(alphas)} alphas, first at "
                f"{alphas[failed][0]:.6g}{cause}. Those bounds are left out, which widens the "
                "result. Try another solver, or the default oracle."
            )
        gains = scale * np.abs(signed_gain(np.where(failed, np.inf, values), shifted, sides))
        margin = dynamics.entry_error + 8 * EPS * (np.abs(alphas) + abs(center))
        return np.maximum(gains + side * margin, 0)

    def _solve(self, program: Program, queries: Array) -> list[Solution]:
        """Solve for each row (alpha, side). A job that is lost counts as the solver's failure."""
        jobs = [queries[batch] for batch in in_batches(len(queries), 1, _PROGRAMS_PER_JOB)]
        sizes = [len(job) for job in jobs]
        results = run_all(program.solve_all, jobs, self.executor, self.progress, "LMIs", sizes)
        if all(isinstance(result, Exception) for result in results):
            raise results[0]
        solutions: list[Solution] = []
        for size, result in zip(sizes, results, strict=True):
            lost = isinstance(result, Exception)
            solutions += [Solution.failure(result)] * size if lost else result
        return solutions


def _conditioned(maps: Realization, channels: int, center: float, scale: float) -> Realization:
    """Return discrete-time maps of ``(T - center I) / scale`` with all signals of size near 1."""
    maps = maps.normalized(channels, center, scale).balanced()
    if maps.states == 0:
        return maps
    poles = np.linalg.eigvals(maps.A).astype(complex)
    if not maps.discrete:
        sizes = np.abs(poles)[np.abs(poles) > _NEGLIGIBLE * np.abs(maps.A).max()]
        rate = _OFF_POLES * np.sqrt(sizes.min() * sizes.max()) if sizes.size else 1.0
        maps = maps.to_discrete(rate)
        poles = (rate + poles) / (rate - poles)

    # Whiten the state over frequency, where neither stability nor a Lyapunov equation is needed.
    w = survey_frequencies(to_half_plane(poles, discrete=True))
    points = maps.points(w)
    points = points[np.abs(points[:, None] - poles).min(axis=1) > _CLEAR_OF_POLES]
    states = np.hstack(list(maps.state_response(points))) / np.sqrt(len(points))
    basis, sizes, _ = np.linalg.svd(np.hstack([states.real, states.imag]), full_matrices=False)
    sizes = np.maximum(sizes, _FAINTEST_STATE * sizes[0])
    return maps.projected(basis).rescaled(sizes)
