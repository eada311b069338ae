"""The gain, time constants and dead time of a process model, with their ranges."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .model import Factor, ProcessModel, Shape

_COUNTS = ("no", "a", "two", "three", "four")
_NAMED = 2  # structures, of those that a guarantee rests on


def in_words(shape: Shape) -> str:
    """Name a structure."""
    real = [pole.real for pole in shape.poles if not pole.imag]
    integrators = len(shape.values_of(Factor.INTEGRATOR))
    unstable = sum(rate < 0 for (rate,) in shape.values_of(Factor.POLE))
    counts = {
        "integrator": integrators,
        "unstable pole": unstable,
        "lag": len(real) - integrators - unstable,
        "complex pair": len(shape.values_of(Factor.PAIR)),
        "zero": shape.zeros,
    }
    parts = [
        f"{_COUNTS[count]}{'n' * (count == 1 and name[0] in 'iu')} {name}{'s' * (count > 1)}"
        for name, count in counts.items()
        if count
    ]
    return " with ".join([parts[0], " and ".join(parts[1:])][: len(parts)])


def listed(shapes: Sequence[Shape]) -> str:
    """Name the first few structures, and bound the rest."""
    kinds = list(dict.fromkeys(map(in_words, shapes)))
    if len(kinds) > _NAMED + 1:
        order, zeros = max(s.order for s in shapes), max(s.zeros for s in shapes)
        rest = (
            f"{len(kinds) - _NAMED} others of order at most {order} with {'at most ' * bool(zeros)}"
        )
        kinds[_NAMED:] = [f"one of {rest}{_COUNTS[zeros]} zero{'s' * (zeros != 1)}"]
    *others, last = kinds
    return f"a dead time and {', '.join(others)}{' or ' * bool(others)}{last}"


def figures_of(model: ProcessModel, like: Shape, period: float) -> dict[str, float]:
    """Return a model's figures, under the names that those of another shape have."""
    shape, numerator = model
    slope = bool(like.values_of(Factor.INTEGRATOR))
    real = sorted((pole.real for pole in shape.poles if not pole.imag), key=abs)
    figures = {"dead time": max(shape.dead_time, 0) * period}
    # Beside an integrator the gain is a rate, and the slowest pole is no figure of its own.
    bottom = shape.denominator
    if slope and real:
        bottom = np.polynomial.polynomial.polydiv(bottom, [-real.pop(0), 1])[0]
    gain = numerator[0] / bottom[0] / (period if slope else 1)
    unstable = [pole for pole in real if pole > 0]
    if unstable and not any(pole.real > 0 for pole in like.poles):
        # A lag that is slower than any the record can show has turned into an unstable pole.
        real, gain, unstable = [-abs(p) * 1e-300 if p > 0 else p for p in real], -gain * np.inf, []
    figures["integrating gain" if slope else "gain"] = gain
    for k, pole in enumerate(unstable, 1):
        figures[f"growth time {k}"] = period / pole
    lags = [-period / pole if abs(pole) > 1e-8 else np.inf for pole in real if pole < 0]
    for k, lag in enumerate(lags, 1):
        figures[f"time constant {k}"] = lag
    for k, (omega, zeta) in enumerate(sorted(shape.values_of(Factor.PAIR)), 1):
        figures |= {f"natural frequency {k}": omega / period, f"damping {k}": zeta}
    if shape.zeros == 1 and numerator[0]:
        figures["zero time constant"] = period * numerator[1] / numerator[0]
    return figures


def ranges_of(
    models: Sequence[ProcessModel], period: float
) -> list[tuple[str, float, float, float]]:
    """Return each figure of the first model, with its least and largest value among them all."""
    best = models[0].shape
    tables = [(model.shape, figures_of(model, best, period)) for model in models]
    pairs = len(best.values_of(Factor.PAIR))
    # With a further zero, a pole may lie anywhere beside it, and says nothing of the others.
    alike = [
        t for s, t in tables if s.zeros <= best.zeros and len(s.values_of(Factor.PAIR)) == pairs
    ]
    ranges = []
    for name, value in tables[0][1].items():
        is_common = name in ("dead time", "gain", "integrating gain")
        values = [t.get(name, 0.0) for t in ([t for _, t in tables] if is_common else alike)]
        ranges.append((name, float(value), float(min(values)), float(max(values))))
    return ranges[1:] + ranges[:1]
