"""Systems, records, regions and Hypothesis strategies that several test modules use."""

import control
import numpy as np
import scipy.linalg
from hypothesis import strategies as st
from truth import outside_file, random_matrices

import srgkit as sk

s, z = control.tf("s"), control.tf([1, 0], [1], True)

EXAMPLES = ("unstable_mimo", "lowpass", "highpass")
OPERATORS = (sk.ExtendedOperator, sk.TruncatedOperator)


def named_system(name):
    if name in EXAMPLES:
        return getattr(sk.examples, name)()
    with np.load(outside_file(f"data/models/{name}.npz")) as model:
        return sk.CTSystem(*(model[key] for key in "ABCD"))


def noisy_record(G, bound, samples=50, seed=0, noise=None):
    u, y = sk.examples.simulate(G, samples, noise_bound=bound, seed=seed)
    return sk.NoisyTrajectoryData(u, y, lag=2, noise=noise or sk.BoundedNoise(bound))


def random_system(rng, channels=None, discrete=None, **options):
    channels = channels or int(rng.integers(1, 4))
    discrete = bool(rng.random() < 0.5) if discrete is None else discrete
    matrices = random_matrices(rng, channels, discrete, **options)
    return (sk.DTSystem if discrete else sk.CTSystem)(*matrices)


def similar(G, rng):
    """Return the same system in random state coordinates."""
    G = sk.DTSystem(G) if G.dt else sk.CTSystem(G)
    T = np.linalg.qr(rng.normal(size=G.A.shape))[0] * rng.uniform(0.3, 3, G.nstates)
    inverse = np.linalg.inv(T)
    return type(G)(T @ G.A @ inverse, T @ G.B, G.C @ inverse, G.D)


rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def systems(**options):
    return rngs.map(lambda rng: random_system(rng, **options))


disk = sk.SRG.disk

#: Awkward regions, each with a plain formula for its distance from the finite points z.
SHAPES = {
    "empty": (disk(0, 1) & disk(5, 1), lambda z: np.full(z.shape, np.inf)),
    "point": (disk(0.5, 0), lambda z: abs(z - 0.5)),
    "pair": (sk.srg(1 + 1j), lambda z: np.minimum(abs(z - 1 - 1j), abs(z - 1 + 1j))),
    "disk": (disk(0.3, 1), lambda z: np.maximum(abs(z - 0.3) - 1, 0)),
    "disk through 0": (disk(-1, 1), lambda z: np.maximum(abs(z + 1) - 1, 0)),
    "circle": (disk(0, 2) & disk(0, 0.5).inverse(), lambda z: abs(abs(z) - 2)),
    "annulus": (
        disk(0, 2).difference(disk(0, 1)),
        lambda z: np.maximum(abs(abs(z) - 1.5) - 0.5, 0),
    ),
    "two disks": (
        disk(-2, 0.5) | disk(2, 0.5),
        lambda z: np.maximum(np.minimum(abs(z + 2), abs(z - 2)) - 0.5, 0),
    ),
    "half-plane": (sk.SRG.half_plane(-0.5), lambda z: np.maximum(-0.5 - z.real, 0)),
    "line": (sk.SRG.half_plane(1) & sk.SRG.half_plane(1, "left"), lambda z: abs(z.real - 1)),
    "exterior": (disk(0, 1).inverse() + 1, lambda z: np.maximum(1 - abs(z - 1), 0)),
    "infinity": (disk(0, 0).inverse(), lambda z: np.full(z.shape, np.inf)),
    "plane": (sk.SRG.sector(-np.inf, np.inf), lambda z: np.zeros(z.shape)),
}
UNBOUNDED = {"half-plane", "line", "exterior", "infinity", "plane"}


WOOD_BERRY = sk.block(
    [
        [12.8 * sk.delay(1) / (16.7 * s + 1), -18.9 * sk.delay(3) / (21 * s + 1)],
        [6.6 * sk.delay(7) / (10.9 * s + 1), -19.4 * sk.delay(3) / (14.4 * s + 1)],
    ]
)
WOOD_BERRY_PI = sk.block([[0.375 * (1 + 1 / (8.29 * s)), 0], [0, -0.075 * (1 + 1 / (23.6 * s))]])


def members_of(dynamics, rng, count):
    """Yield plants on the boundary of a set of models, as python-control systems."""
    A, B, C, D, _ = dynamics.signal_maps
    for _ in range(count):
        blocks = [np.linalg.svd(rng.normal(size=shape), False) for shape in dynamics.blocks]
        change = scipy.linalg.block_diag(*(left @ right for left, _, right in blocks))
        yield control.ss(A, B, C, D, True).lft(control.ss([], [], [], change, True), *change.shape)
