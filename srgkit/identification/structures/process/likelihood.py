"""The edge of a likelihood region: the models that go furthest, and still fit the record.

An ellipsoid about the best fit would not do. Dead time trades against a short lag along a curved
valley, which ends where either is 0. So `profile` follows the profile likelihood (Venzon and
Moolgavkar, 1988), by sequential quadratic programming, and every model that it returns fits.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from ...._common import TINY, Array
from ...least_squares import solve_normal
from .fit import ProcessFit, is_plausible, sharpness, variance_inflation
from .model import ProcessModel, Shape

_PRICE = 3.0  # of a parameter, in deviance, when structures share one region
_NUDGE = 1e-6  # of a parameter's scale, for a derivative
_STRIDES = 10  # towards one extreme
_ARRIVED = 0.03  # a stride that promises less than this share of the way so far is the last
_OVERSHOOT = 0.15  # of the room: a stride aims at the edge, and may miss it by so much
_FREQUENCY_RATIO = 2.5  # from one frequency at which extremes are sought to the next

#: Maps a shape to the weights with which its numerator's coefficients enter a complex quantity.
Quantity = Callable[[Shape], Array]
_ASTRAY = 100  # overshoots, beyond which a stride is taken back


class LikelihoodRegion(NamedTuple):
    """The models of one structure that leave at most so much energy in the errors."""

    fit: ProcessFit
    energy: float


def regions_of(
    fits: list[ProcessFit], confidence: float, missed: float = 0.0
) -> list[LikelihoodRegion]:
    """Return the regions of the structures that the record does not reject.

    All share one limit on their deviance plus a price for their parameters. `missed` is the
    deviance of a response that the best fit is seen to lack.
    """
    best = fits[0]
    spare, scale = max(best.samples - best.unknowns, 1), variance_inflation(best)
    scores = [
        fit.deviance / scale
        + _PRICE * (fit.plant_unknowns + fit.problem.disturbances.drift)
        + sharpness(fit)
        for fit in fits
    ]
    regions = []
    for fit, score in zip(fits, scores, strict=True):
        count = fit.plant_unknowns
        quantile = count * fdtri(count, spare, confidence) + missed
        room = quantile - (score - min(scores)) * (fit is not best)
        if room > 0:
            regions.append(LikelihoodRegion(fit, fit.energy * (1 + scale * room / spare)))
    return regions


def edge_models(region: LikelihoodRegion, source: int) -> list[ProcessModel]:
    """Return the models whose response to an input lies furthest out, at all time scales."""
    fit, models = region.fit, [region.fit.model(source)]
    ends = [fit, fit]
    for angle in _frequencies(fit.shapes[source], fit.problem.duration):
        quantity = cache(partial(_response_at, angle))
        center = _value(fit.model(source), quantity)
        axis = _long_axis(fit, source, quantity)
        # Each end goes on from the last frequency, on the side where it already is.
        offset = ends[0].model(source).response(np.array([angle]))[0] - center
        directions = axis * np.array([1, -1]) * (1 if (offset / axis).real >= 0 else -1)
        for side, direction in enumerate(directions):
            # Where a zero undoes dead time, that end may have drifted anywhere along the valley.
            afresh = [fit] if fit.shapes[source].zeros and ends[side] is not fit else []
            for start in [*afresh, ends[side]]:
                for end, model in profile(region, start, source, quantity, center, direction):
                    ends[side] = end
                    models.append(model)
    return models


def extreme_parameters(region: LikelihoodRegion, source: int) -> list[ProcessModel]:
    """Return the best model, and those in which the gain or one parameter is at an extreme."""
    fit = region.fit
    quantities: list[Quantity] = [partial(_response_at, 0.0)]
    quantities += [lambda _, unit=unit: unit for unit in np.eye(fit.shapes[source].zeros + 1)]
    models = [fit.model(source)]
    for quantity in quantities:
        center = _value(models[0], quantity)
        for way in (1, -1):
            models += [model for _, model in profile(region, fit, source, quantity, center, way)]
    first = sum(len(other.parameters) for other in fit.shapes[:source])
    slack = _OVERSHOOT * (region.energy - fit.energy)
    for index in range(first, first + len(fit.shapes[source].parameters)):
        for way in (1, -1):
            end = fit
            for _ in range(_STRIDES):
                step = _stride(end, way * np.eye(len(end.jacobian))[index], region, 1.0)
                end = end.at(end.parameters + step[: len(end.parameters)])
                model = end.model(source)
                if end.energy <= region.energy + slack and is_plausible(model, fit.problem):
                    models.append(model)
    return models


def overlap(fit: ProcessFit, angles: Array) -> Array:
    """Return how much room the errors of an output's entries need in one block, at each angle.

    It is 1 if they are independent, and at most the root of their number.
    """
    if len(fit.shapes) == 1:
        return np.ones(len(angles))
    sampled, values = angles[1::4], []
    for angle in sampled:
        slopes = [gradient(fit, j, partial(_response_at, angle)) for j in range(len(fit.shapes))]
        covariance = spread(fit, np.array([part for g in slopes for part in (g.real, g.imag)]))
        own = [covariance[k : k + 2, k : k + 2] for k in range(0, len(covariance), 2)]
        sizes = np.sqrt(np.linalg.eigvalsh(own)[:, -1].repeat(2)) + TINY
        values.append(np.linalg.eigvalsh(covariance / sizes / sizes[:, None])[-1])
    return np.sqrt(np.interp(angles, sampled, np.clip(values, 1, len(fit.shapes))))


def _value(model: ProcessModel, quantity: Quantity) -> complex:
    return complex(model.numerator @ quantity(model.shape))


def _response_at(angle: float, shape: Shape) -> Array:
    return shape.responses(np.array([angle]))[:, 0]


def _frequencies(shape: Shape, duration: float) -> Array:
    slowest = max(min(map(abs, shape.poles)), 1 / duration) / 5
    slowest = min(slowest, 0.1)
    count = int(np.log(np.pi / slowest) / np.log(_FREQUENCY_RATIO)) + 2
    peaks = [abs(pole) for pole in shape.poles if abs(pole.imag) > -2 * pole.real and pole.imag]
    return np.sort(np.r_[np.geomspace(slowest, 0.9 * np.pi, count), peaks])


def profile(
    region: LikelihoodRegion,
    start: ProcessFit,
    source: int,
    quantity: Quantity,
    center: complex,
    direction: complex,
) -> Iterator[tuple[ProcessFit, ProcessModel]]:
    """Yield models of the region whose quantity lies ever further from `center`."""
    fit, furthest, trust = start, 0.0, 1.0
    slack = _OVERSHOOT * (region.energy - region.fit.energy)
    # At a kink of the likelihood no stride may succeed, but the numerator can always move.
    model = _furthest_numerator(region.fit, source, quantity, direction, region.energy)
    if is_plausible(model, fit.problem):
        yield fit, model
    for _ in range(_STRIDES):
        slopes = (gradient(fit, source, quantity) * np.conj(direction)).real
        step = _stride(fit, slopes, region, trust)
        value = _value(fit.model(source), quantity) - center
        promise = (value * np.conj(direction)).real + slopes @ step
        if promise < furthest * (1 + _ARRIVED) and furthest:
            return
        trial = fit.at(fit.parameters + step[: len(fit.parameters)])
        if not trial.energy < region.energy + _ASTRAY * slack:
            trust /= 3
            continue
        fit = trial
        if fit.energy <= region.energy + slack:
            model = _furthest_numerator(fit, source, quantity, direction, region.energy)
            if not is_plausible(model, fit.problem):
                return
            yield fit, model
            value = _value(model, quantity) - center
            if (value * np.conj(direction)).real > 0:
                furthest, direction = max(furthest, abs(value)), value / abs(value)


def gradient(fit: ProcessFit, source: int, quantity: Quantity) -> Array:
    """Return the derivatives of a quantity by all that the fit's Jacobian has rows for."""
    shape, numerator = fit.model(source)
    slopes, weights = np.zeros(len(fit.jacobian), complex), quantity(shape)
    first = sum(len(other.parameters) for other in fit.shapes[:source])
    nudges = _NUDGE * np.minimum(shape.scales(fit.problem.duration), 1)
    for index, parameters in enumerate(shape.parameters + np.diag(nudges)):
        change = quantity(shape.with_parameters(parameters)) - weights
        slopes[first + index] = numerator @ change / nudges[index]
    first = len(fit.parameters) + fit.starts[source]
    slopes[first : first + len(weights)] = weights
    return slopes


def _curvature(fit: ProcessFit, room: float) -> Array:
    """Return the information, and enough more that no step changes the model's character."""
    stiffness, scales = np.zeros(len(fit.information)), fit.scales.copy()
    # To first order a zero undoes any dead time, so round-off would decide how far the two go.
    first = 0
    for shape in fit.shapes:
        if shape.zeros:
            scales[first] = min(scales[first], 1 + 1 / min(map(abs, shape.poles)))
        first += len(shape.parameters)
    stiffness[: len(scales)] = room / scales**2
    return np.asarray(fit.information + np.diag(stiffness))


def spread(fit: ProcessFit, slopes: Array) -> Array:
    """Return the covariance of the real quantities with these gradients, to first order."""
    variance = fit.energy / fit.samples
    return slopes @ solve_normal(_curvature(fit, variance), slopes.T) * variance


def _long_axis(fit: ProcessFit, source: int, quantity: Quantity) -> complex:
    slopes = gradient(fit, source, quantity)
    return complex(*np.linalg.eigh(spread(fit, np.array([slopes.real, slopes.imag])))[1][:, -1])


def _stride(fit: ProcessFit, slopes: Array, region: LikelihoodRegion, trust: float) -> Array:
    """Return the step that raises a quantity most, within the bounds and the linearised region."""
    count, size = len(fit.parameters), len(slopes)
    curvature = _curvature(fit, (region.energy - region.fit.energy) / trust**2)
    moments = fit.jacobian @ fit.errors
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    low[:count], high[:count] = fit.bounds - fit.parameters
    step, free = np.zeros(size), np.ones(size, bool)
    while True:
        step[free] = 0
        pull = (moments - curvature @ step)[free]
        newton, along = solve_normal(curvature[free][:, free], np.array([pull, slopes[free]]).T).T
        least = fit.energy - step @ (2 * moments - curvature @ step) - pull @ newton
        reach = max(region.energy - least, 0) / max(slopes[free] @ along, TINY)
        step[free] = newton + along * reach**0.5
        if not (beyond := free & ((step < low) | (step > high))).any():
            return step
        # The bound that the step meets first holds its parameter.
        shares = np.where(beyond, np.clip(step, low, high) / np.where(beyond, step, 1), np.inf)
        held = shares.argmin()
        step[held], free[held] = step[held] * shares[held], False


def _furthest_numerator(
    fit: ProcessFit, source: int, quantity: Quantity, direction: complex, energy: float
) -> ProcessModel:
    """Spend what room is left on the numerator, in which the region is an ellipsoid exactly."""
    shape, numerator = fit.model(source)
    own, slopes = slice(*fit.starts[source : source + 2]), np.zeros(len(fit.gram))
    slopes[own] = (quantity(shape) * np.conj(direction)).real
    along = solve_normal(fit.gram, slopes)
    reach = max(energy - fit.energy, 0) / max(float(slopes @ along), TINY)
    return ProcessModel(shape, numerator + along[own] * reach**0.5)
