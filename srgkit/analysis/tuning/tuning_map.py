"""Which members of a family of controllers are safe, and how safe."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from control import ControlPlot
from numpy.typing import ArrayLike

from ..._common import Array, Summarised, finite_array, frozen, in_batches, rounded_up, warn
from ..._parallel import check_executor, run_all
from ..._progress import silenced
from ...plotting import inline_html
from ..closed_loop import linear_side, obstacle_clause
from ..stability.verdict import wrapped
from ..views.tuning_plot import tuning_plot
from .families import candidates, low_frequency_gains, sensitivity_peaks

_JOB_SIZE = 200  # controllers that travel to a worker together
_USUAL_PEAKS = (1.4, 2.0)  # a robust design, and an aggressive one


@dataclass(frozen=True, eq=False, repr=False)
class TuningMap(Summarised):
    """The result of `tuning_map`.

    Attributes
    ----------
    x, y : arrays
        The values of the two parameters.
    sensitivity : (len(x), len(y)) array
        A bound on the sensitivity peak for ``family(x[i], y[j])``, infinite if not certified.
    labels : (str, str)
        The names of the two parameters, from the signature of the family.
    guarantee : str
        What the whole map rests on. A record's confidence holds for all controllers at once.

    Examples
    --------
    >>> s = control.tf("s")
    >>> chart = sk.tuning_map(1 / (s + 1) ** 3, lambda kp, ki: kp + ki / s, [1, 9], [0.3, 3])
    >>> chart.certified
    array([[ True, False],
           [False, False]])
    """

    x: Array
    y: Array
    sensitivity: Array
    labels: tuple[str, str]
    guarantee: str
    #: Each controller's gain at low frequencies, which sets how soon a load is rejected.
    _strength: Array | None = None

    @property
    def certified(self) -> Array:
        """Which controllers are certified, laid out like `sensitivity`."""
        return np.isfinite(self.sensitivity)

    def summary(self) -> str:
        """Return how many controllers are certified, the strongest safe ones, and the guarantee.

        The strongest has the most gain at low frequencies, such as the most integral action.

        Returns
        -------
        str

        Examples
        --------
        >>> lag = control.tf(1, [1, 3, 3, 1])
        >>> print(sk.tuning_map(lag, lambda a, b: a + b, [1, 9], [0, 1]).summary())
        2 of 4 controllers certified
          strongest with a sensitivity peak up to 1.4: a = 1, b = 0 (peak 1.2...)
          strongest with a sensitivity peak up to 2: a = 1, b = 1 (peak 1.6...)
          guarantee: deterministic, for the given model
        """
        lines = [f"{self.certified.sum()} of {self.certified.size} controllers certified"]
        choices: dict[int, str] = {}
        strength = np.zeros(self.sensitivity.size) if self._strength is None else self._strength
        for limit in _USUAL_PEAKS:
            if len(safe := np.flatnonzero(self.sensitivity <= limit)):
                order = np.lexsort((self.sensitivity.flat[safe], -strength[safe]))
                text = f"strongest with a sensitivity peak up to {limit:g}"
                choices.setdefault(int(safe[order[0]]), text)
        if self.certified.any() and not choices:
            choices[int(self.sensitivity.argmin())] = "least sensitive, though none is robust"
        for index, text in choices.items():
            i, j = divmod(index, len(self.y))
            place = f"{self.labels[0]} = {self.x[i]:.4g}, {self.labels[1]} = {self.y[j]:.4g}"
            lines.append(f"  {text}: {place} (peak {rounded_up(self.sensitivity[i, j])})")
        return "\n".join([*lines, wrapped(f"guarantee: {self.guarantee}", "  ", "    ")])

    def plot(self, *, ax: Any = None, title: str | None = None) -> ControlPlot:
        """Draw the certified controllers, shaded by their sensitivity peak.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or control.ControlPlot, optional
            By default a new figure.
        title : str, optional

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> s, gains = control.tf("s"), np.linspace(0.2, 4, 5)
        >>> plot = sk.tuning_map(1 / (s + 1) ** 3, lambda kp, ki: kp + ki / s, gains, gains).plot()
        """
        return tuning_plot(self.x, self.y, self.sensitivity, self.labels, ax, title)

    def __repr__(self) -> str:
        return f"<TuningMap: {self.certified.sum()} of {len(self.x)}x{len(self.y)} certified>"

    def _repr_html_(self) -> str:
        return inline_html(lambda figure: self.plot(ax=figure.subplots()), self.summary())


def tuning_map(
    plant: Any,
    family: Callable[[float, float], Any],
    x: ArrayLike,
    y: ArrayLike,
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> TuningMap:
    """Certify a grid of linear controllers, and bound the sensitivity peak of each.

    Parameters
    ----------
    plant : source, python-control or SciPy system
    family : callable
        Takes the two parameters, and returns a controller for `loop_margins`.
    x, y : 1-D arrays
        The values of the two parameters.
    executor : concurrent.futures.Executor, optional
        Where to do the work. `family` stays here, so it may be a lambda.
    progress : bool, optional
        Whether to show a progress bar. By default long maps get one.

    Returns
    -------
    TuningMap

    See Also
    --------
    loop_margins : All the margins of one controller.

    Examples
    --------
    >>> s = control.tf("s")
    >>> plant = 2 / (10 * s + 1) * sk.delay(2)
    >>> chart = sk.tuning_map(plant, lambda kp, ki: kp + ki / s, [1.25, 5], [0.125])
    >>> chart.sensitivity.round(1)
    array([[1.6],
           [inf]])
    """
    if not callable(family) or hasattr(family, "poles"):
        raise TypeError(
            "family must be a function of two parameters, such as lambda kp, ki: kp + ki / s."
        )
    check_executor(executor)
    with silenced(progress is False):
        x, y, operand = _axis(x, "x"), _axis(y, "y"), linear_side(plant, "tuning_map")
    if obstacle := obstacle_clause("plant", operand.grounds.obstacle):
        warn(f"No controller is certified, as {obstacle}.")
    controllers = candidates(
        [family(a, b) for a in x.tolist() for b in y.tolist()], operand.grounds.dt
    )
    jobs = [controllers[at] for at in in_batches(len(controllers), 1, _JOB_SIZE)]
    results = run_all(
        partial(sensitivity_peaks, operand),
        jobs,
        executor,
        progress,
        "Controllers",
        [*map(len, jobs)],
    )
    for result in results:
        if isinstance(result, Exception):
            raise result
    sensitivity = frozen(np.concatenate(results).reshape(len(x), len(y)))
    strength = low_frequency_gains(operand, controllers, sensitivity.ravel() <= max(_USUAL_PEAKS))
    return TuningMap(
        x, y, sensitivity, _labels(family), "; ".join(operand.grounds.claims), strength
    )


def _axis(values: ArrayLike, name: str) -> Array:
    axis = np.atleast_1d(finite_array(values, name))
    if axis.ndim != 1 or not axis.size:
        raise ValueError(
            f"{name} must be a 1-D array of values, not one of shape {axis.shape}. Pass the two "
            "axes, and not their meshgrid."
        )
    return axis


def _labels(family: Callable[..., Any]) -> tuple[str, str]:
    try:
        parameters = signature(family).parameters.values()
    except ValueError:  # some built-in callables have no signature
        return "x", "y"
    names = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return (names[0], names[1]) if len(names) > 1 else ("x", "y")
