"""Random cases, of which the first few run always and the rest with the slow tests."""

import pytest


def seeds(quick, total):
    slow = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, total)]
    return pytest.mark.parametrize("seed", [*range(quick), *slow])
