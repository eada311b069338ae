"""Time srgkit beside its baselines, and print a table. docs/performance.md has its main rows.

    python tests/benchmarks/run.py [section ...]

Every run builds a fresh source and operator. Contenders take turns, so that a change in the
machine's speed reaches both, and each ratio is the median over the turns.
"""

import os
import platform
import subprocess
import sys
from functools import partial
from pathlib import Path

import baselines
import blocks
import control
import files
import numpy as np
import scipy.linalg
import scipy.signal
import sweeps
from timing import cost, missed, peak_megabytes, row, seconds, show, speedup

import srgkit as sk

MODELS = Path(__file__).parents[3] / "shared" / "data" / "models"
SAMPLED_ALPHAS = baselines.PAPER_ALPHAS[50::100]
G = sk.examples.unstable_mimo()


def model_srg(kind="soft", **options):
    return sk.srg(sk.DTSystem(G.A, G.B, G.C, G.D), kind, **options)


def sampled_sweep(solve, hard):
    return lambda: [solve(alpha=alpha, hard=hard) for alpha in SAMPLED_ALPHAS]


def example():
    exact, noisy = sk.examples.simulate(G), sk.examples.simulate(G, noise_bound=0.01)
    scale = len(baselines.PAPER_ALPHAS) / len(SAMPLED_ALPHAS)
    norm = partial(baselines.slicot_norm, G)
    for kind in ("soft", "hard"):
        paper = sampled_sweep(partial(baselines.theorem_1, G), kind == "hard")
        for name, ours in (
            ("model", partial(model_srg, kind)),
            ("exact data", lambda kind=kind: sk.srg(sk.TrajectoryData(*exact, lag=2), kind)),
        ):
            work = f"MIMO example, {name}, {kind}"
            speedup(work, ours, "paper", paper, 1400 if name == "model" else 1000, factor=scale)
            speedup(work, ours, "2,000 SLICOT norms", norm, 3, repeats=(5, 500), factor=2000)
        speedup(
            f"MIMO example, noisy data, {kind}",
            lambda kind=kind: sk.srg(
                sk.NoisyTrajectoryData(*noisy, 2, sk.BoundedNoise(0.01)), kind
            ),
            "paper",
            sampled_sweep(partial(baselines.theorem_3, *noisy, 2, 0.01), kind == "hard"),
            400,
            turns=5,
            repeats=(2, 1),
            factor=scale,
        )


def grid():
    speedup(
        "MIMO example, model, soft", model_srg, "grid", lambda: baselines.grid_gains(G), turns=3
    )
    light = sk.DTSystem(control.tf(1e-4, [1, -2 * 0.9999 * np.cos(1), 0.9999**2], True))
    for name, system in (("MIMO example", G), ("a pole at radius 0.9999", light)):
        alphas, T = baselines.PAPER_ALPHAS[::10], sk.ExtendedOperator(system)
        least, most = baselines.grid_gains(system, alphas)
        error = max((T.max_gain(alphas) - most).max(), (least - T.min_gain(alphas)).max())
        row(
            f"Error of the grid, {name}", "", "", f"cuts off {error / T.max_gain():.1e} of the peak"
        )


def iss():
    if not (MODELS / "iss.npz").exists():
        return row("`iss`", "skipped: the model is not installed beside the checkout", "", "")
    matrices = [np.load(MODELS / "iss.npz")[key] for key in "ABCD"]
    norm = partial(baselines.slicot_norm, control.ss(*matrices))
    for kind in ("soft", "hard"):
        work = f"`iss` (270 states, 3x3), {kind}"
        ours = lambda kind=kind: sk.srg(sk.CTSystem(*matrices), kind)  # noqa: E731
        cost(work, ours, "a SLICOT norm", norm, 10, turns=3, repeats=(1, 1))


def large():
    rng = np.random.default_rng(0)
    frequencies, damping = np.geomspace(1, 1000, 500), 10 ** rng.uniform(-3, -2, 500)
    modes = [w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(frequencies, damping, strict=True)]
    Q = np.linalg.qr(rng.normal(size=(1000, 1000)))[0]
    weights = np.sqrt(frequencies * damping).repeat(2)
    A = Q @ scipy.linalg.block_diag(*modes) @ Q.T
    B, C = Q @ (weights * rng.normal(size=(2, 1000))).T, weights * rng.normal(size=(2, 1000)) @ Q.T
    for kind in ("soft", "hard"):
        work = f"1,000 states, 2x2, damping 0.001 to 0.01, {kind}"
        ours = lambda kind=kind: sk.srg(sk.CTSystem(A, B, C, 0), kind)  # noqa: E731
        cost(work, ours, "`eig(A)`", lambda: np.linalg.eig(A), 6, turns=3, repeats=(1, 1))
        memory = peak_megabytes(ours)
        row(work, f"{memory:.0f} MB", "", "", "under 1 GB", memory < 1000)


def records():
    rng = np.random.default_rng(0)
    u, noise = rng.normal(size=(2, 10**6)), rng.uniform(-0.007, 0.007, (2, 10**6))
    mix, poles = np.array([[1, 0.4], [-0.3, 0.8]]), ([1, -0.94, 0.33], [1, 0.5, 0.6])

    def respond(error):
        forcing = scipy.signal.lfilter([0.1, 0.2, 0.1], 1, mix @ u) + error
        return np.array([scipy.signal.lfilter([1], poles[k], forcing[k]) for k in range(2)])

    exact, noisy = respond(0), respond(noise)
    for name, build, y in (
        ("exact", partial(sk.TrajectoryData, lag=2), exact),
        (
            "`BoundedNoise`",
            partial(sk.NoisyTrajectoryData, lag=2, noise=sk.BoundedNoise(0.01)),
            noisy,
        ),
        (
            "`PointwiseNoise`",
            partial(sk.NoisyTrajectoryData, lag=2, noise=sk.PointwiseNoise(0.01)),
            noisy,
        ),
        ("`GaussianNoise`, lag found", sk.NoisyTrajectoryData, noisy),
    ):
        long, short = (
            lambda n=n, build=build, y=y: sk.srg(build(u[:, :n], y[:, :n])) for n in (10**6, 10**5)
        )
        work = f"1,000,000 samples, 2x2, {name}"
        cost(work, long, "100,000 samples", short, 10, turns=3, repeats=(1, 1))
        memory, less = peak_megabytes(long), peak_megabytes(short)
        against, ratio = f"100,000 samples: {less:.0f} MB", f"costs {memory / less:.2g}"
        row(work, f"{memory:.0f} MB", against, ratio, "under 1 GB", memory < 1000)


def tolerance():
    coarse, fine = (len(model_srg(tol=tol).annuli) for tol in (1e-3, 1e-5))
    ours = f"{fine} alphas, {show(seconds(partial(model_srg, tol=1e-5), 3))}"
    against, ratio = f"`tol=1e-3`: {coarse} alphas", fine / coarse
    row("MIMO example, `tol=1e-5`", ours, against, f"costs {ratio:.2g}", "about 10", ratio < 15)


def regions():
    rng = np.random.default_rng(0)
    points = rng.uniform(-7, 7, 10**5) + 1j * rng.uniform(-7, 7, 10**5)
    robust = sk.NoisyTrajectoryData(
        *sk.examples.simulate(G, noise_bound=0.01), 2, sk.BoundedNoise(0.01)
    )
    first, second, shifted = model_srg(), sk.srg(robust), model_srg() + 1
    for work, ours, target in (
        ("Union", lambda: first | shifted, 0.5),
        ("Intersection", lambda: first & shifted, 0.5),
        ("Containment of a region", lambda: first <= second, 0.5),
        ("Containment of 100,000 points", lambda: first.contains(points), 0.5),
        ("Sum of two regions", lambda: first + second, 10),
        ("Product of two regions", lambda: first * second, 10),
    ):
        cost(work, ours, "one SRG", model_srg, target, repeats=(3, 3))


def importing():
    """Both are compiled to bytecode by the first turn, as an installation leaves them."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    ours, theirs = (
        partial(
            subprocess.run, [sys.executable, "-c", f"import {name}"], check=True, env=environment
        )
        for name in ("srgkit", "control")
    )
    cost("`import srgkit`", ours, "`import control`", theirs, 1.15, repeats=(1, 1))


def csv_files():
    for form in files.FORMS:
        ratio = files.csv_cost(form)
        work, target = f"A CSV file of {files.ROWS:,} rows, {form}", f"at most {files.TARGET}"
        row(work, "", "`pandas.read_csv`", f"costs {ratio:.2g}", target, ratio <= files.TARGET)


SECTIONS = {
    section.__name__: section
    for section in (
        *sweeps.SECTIONS,
        *blocks.SECTIONS,
        example,
        grid,
        iss,
        large,
        records,
        tolerance,
        regions,
        csv_files,
        importing,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown sections {sorted(unknown)}. Choose from {list(SECTIONS)}.")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| Work | srgkit | Against | Result | Target |\n| --- | --- | --- | --- | --- |")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
    sys.exit(bool(missed))
