"""The picture of a robust margin."""

from typing import Any

import numpy as np
from control import ControlPlot

from ..._common import Array
from ...plotting import as_control_plot, axes_pair, set_title

_WINDOW = 2.2  # about the critical point and 0, to each side
_ALARM = "tab:red"


def robust_margin_plot(
    worst: dict[str, float], safe: float, loci: list[Array], ax: Any, title: str
) -> ControlPlot:
    """Draw each range as given and as proved `safe`, and the nominal and the worst Nyquist curve.

    `worst` has the place of the worst member in each range, whose given ends are -1 and 1.
    """
    left, right = axes_pair(ax, 1, 2, figsize=(8, 3.8))
    rows, places = np.arange(len(worst)), np.array([*worst.values()])
    groups: list[list[Any]] = [
        [*left.barh(rows, 2 * safe, 0.6, -safe, color="C0", alpha=0.3, label="proved stable")],
        [*left.barh(rows, 2, 0.2, -1, color="C0", label="as given")],
    ]
    if np.isfinite(places).any():
        groups.append(
            left.plot(places, rows, "X", color=_ALARM, markersize=8, label="worst member")
        )
    left.set_yticks(rows, list(worst), parse_math=False)
    left.use_sticky_edges = False
    left.set(
        xlabel="From the middle, in half ranges", ylim=(len(rows) + 0.1 * len(rows) + 0.4, -0.6)
    )
    legend = left.legend(loc="lower center", fontsize="small", ncols=2)
    set_title(left, title)

    for points, label, color in zip(
        loci, ("nominal", "worst member"), ("C0", _ALARM), strict=False
    ):
        style: dict[str, Any] = {"color": color, "label": label}
        if points.shape[1] > 1:  # eigenvalues come in no order
            style |= {"linestyle": "", "marker": ".", "markersize": 1.5}
        groups.append(right.plot(points.real.ravel(), points.imag.ravel(), **style))
    right.plot(-1, 0, "k+", markersize=10)
    right.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    right.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    right.set(xlim=(-0.5 - _WINDOW, _WINDOW - 0.5), ylim=(-_WINDOW, _WINDOW), aspect="equal")
    right.set(xlabel="Real part", ylabel="Imaginary part")
    set_title(right, "Nyquist curve" if loci[0].shape[1] == 1 else "Eigenvalues of the loop gain")
    right.legend(loc="upper left", fontsize="small", markerscale=5)
    return as_control_plot(groups, [[left, right]], legend)
