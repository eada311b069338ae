"""The two result figures of Nauta and Pates, recomputed."""

from typing import Any

from ..compute import srg
from ..noise import BoundedNoise
from ..plotting.regions import side_by_side
from ..sources import DTSystem, NoisyTrajectoryData
from .systems import highpass, lowpass, simulate, unstable_mimo


def noisy_record(system: DTSystem, bound: float) -> NoisyTrajectoryData:
    u, y = simulate(system, noise_bound=bound)
    return NoisyTrajectoryData(u, y, lag=2, noise=BoundedNoise(bound))


def unstable_mimo_figure() -> Any:
    """Return a figure of the soft and hard SRGs of `unstable_mimo`, exact and robust.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> len(sk.examples.unstable_mimo_figure().axes)
    2
    """
    sources = [unstable_mimo(), noisy_record(unstable_mimo(), 0.01)]
    return side_by_side(
        {"Soft SRG": srg(sources, "soft"), "Hard SRG": srg(sources, "hard")},
        labels=["model or exact data", "noise bound 0.01"],
        colors=["#ffa040", "tab:blue"],
    )


def filters_figure() -> Any:
    """Return a figure of the two filters' soft SRGs, exact and at three noise levels.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> len(sk.examples.filters_figure().axes)
    2
    """
    bounds = (0.005, 0.01, 0.02)
    return side_by_side(
        {
            title: srg([system, *(noisy_record(system, bound) for bound in bounds)])
            for title, system in (("Low-pass filter", lowpass()), ("High-pass filter", highpass()))
        },
        labels=["model or exact data", *(f"noise bound {bound}" for bound in bounds)],
        colors=["#ffa040", "#08306b", "#2171b5", "#6baed6"],
    )
