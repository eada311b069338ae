"""The gains at which a response has its features, which its peak does not tell if it has none."""

import numpy as np

from ..._common import EPS, Array
from .realization import PAST_THE_CORNER, Realization, to_half_plane
from .spectrum import Spectrum, could_be_poles

_MAX_STATES = 60  # beyond this, zeros and closed-loop poles cost more than they are worth
_CORNERS = 5  # sampled, from the slowest to the fastest
_RANK = 1e-12  # a singular value this far below the largest may be round-off
_IN_VIEW = 1e-4  # gains this far below the largest do not count
#: Where a hole is sought, in units of the scale, nearest first and off the round numbers.
_NEAR, _FAR = np.split(0.93 * 4.0 ** np.array(sorted(range(-24, 13), key=abs)), [7])
_SLOWEST_ZERO = 1e-6  # beside the matrix
_FASTEST_ZERO = 1e2  # beside the matrix


def corner_gains(
    system: Realization, spectrum: Spectrum, precision: float, integrators: Array
) -> Array:
    """Return the singular values of the response at its corners, in rows of rising frequency.

    Those that are lost in the round-off of the largest in their row are 0.
    """
    ring = spectrum.among(integrators, system.discrete)
    ring |= _scattered_integrators(system, spectrum, precision)
    w = np.sort(_corners(system, spectrum.poles, ring))
    w = w[np.linspace(0, len(w) - 1, _CORNERS).astype(int)] if w.size else np.ones(1)
    gains = np.linalg.svd(system.response(system.points(PAST_THE_CORNER * w)), compute_uv=False)
    return np.where(gains > _RANK * gains[:, :1], gains, 0)


def scale_of_features(system: Realization, gains: Array) -> float:
    """Return a typical one of the corner `gains`, or one nearer to what stabilises the system.

    A slow pole beside an integrator has its corner at a huge gain, from where the hole in the hard
    SRG, which is all that there is to see, would be a speck.
    """
    typical = np.quantile(gains[gains >= _IN_VIEW * gains.max()], 0.5, method="higher")
    scale = float(np.sqrt(typical * gains.max())) or 1.0
    if system.states > _MAX_STATES or len(system.D) != system.D.shape[1]:
        return scale
    return _nearest_hole(system, scale)


def _scattered_integrators(system: Realization, spectrum: Spectrum, precision: float) -> Array:
    """Say which poles are the ring that round-off makes of repeated integrators."""
    poles, ring = spectrum.poles, spectrum.marginal.copy()
    center = system.discrete * np.sign(poles.real)
    ring[ring] = could_be_poles(system.A, (poles + center)[ring] / 2, precision)
    return ring | (spectrum.marginal & (np.abs(poles - center) <= 2 * np.abs(spectrum.margin)))


def _corners(system: Realization, poles: Array, ring: Array) -> Array:
    """Return the corner frequencies of the poles and, for a small square system, of the zeros."""
    A, _, _, D, discrete = system
    w = np.abs(to_half_plane(poles[~ring], discrete))
    if not 0 < len(A) <= _MAX_STATES or len(D) != D.shape[1]:
        return w
    zeros = np.abs(to_half_plane(system.zeros(), discrete))
    # The radius of a ring tells the size of the entries whose rounding made it.
    rounded = np.abs(poles[ring]).max(initial=0.0) / EPS ** (1 / max(ring.sum(), 1))
    size = 1.0 if discrete else max(np.abs(A).max(initial=0.0), rounded) or zeros.max(initial=0.0)
    # Outside this range lie the traces of zeros at 0 and at infinity.
    return np.append(w, zeros[(zeros > _SLOWEST_ZERO * size) & (zeros < _FASTEST_ZERO * size)])


def _nearest_hole(system: Realization, scale: float) -> float:
    """Return `scale` if a stabilising gain is near it, or else the size of the nearest hole."""
    if system.have_stable_inverses(np.outer(scale * _NEAR, [-1, 1]).ravel()).any():
        return scale
    points = np.outer(scale * _FAR, [-1, 1]).ravel()
    holes = points[system.have_stable_inverses(points)]
    return float(abs(holes[0])) if len(holes) else scale
