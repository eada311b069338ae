"""Verdicts and margins of random loops, against dense sweeps.

Run this file with ``-m slow -s`` for the figures of docs/validation.md.
"""

import time
from collections import Counter

import delayed_loops
import numpy as np
import pytest
from delayed_loops import flatters, truth_of

import srgkit as sk


def check_models(kind, seeds):
    stable, longest = 0, 0.0
    for seed in seeds:
        loop = kind(np.random.default_rng(seed))
        truth, start = truth_of(loop), time.process_time()
        margins = sk.loop_margins(loop.plant, loop.controller)
        stable, longest = stable + truth.stable, max(longest, time.process_time() - start)
        assert margins.certified == truth.stable, seed
        assert not flatters(margins, truth), seed
        if margins:
            assert margins.sensitivity <= 1.02 * truth.sensitivity, seed
            assert margins.gain[1] >= 0.98 * truth.gain[1], seed
    print(f"{kind.__name__}: {stable} of {len(seeds)} stable, at most {longest:.2f} s")


def check_sweeps(seeds):
    counts = Counter()
    for seed in seeds:
        loop, hides_resonance = delayed_loops.swept(np.random.default_rng(seed))
        margins = sk.loop_margins(loop.plant, loop.controller)
        is_flattered = margins and flatters(margins, truth_of(loop))
        assert hides_resonance or not is_flattered, seed
        place = "resonance above the band" if hides_resonance else "others"
        counts.update({(place, "drawn"): 1, (place, "certified"): margins.certified})
        counts[place, "flattered"] += bool(is_flattered)
    print(dict(counts))
    assert counts["others", "certified"] > 0.2 * len(seeds)


@pytest.mark.parametrize("kind", delayed_loops.MODELS)
def test_loops_with_delays(kind):
    check_models(kind, range(200, 203))


def test_measured_responses():
    check_sweeps(range(2000, 2060))


@pytest.mark.slow
@pytest.mark.parametrize("kind", delayed_loops.MODELS)
def test_survey_of_loops_with_delays(kind):
    check_models(kind, range(100))


@pytest.mark.slow
def test_survey_of_measured_responses():
    check_sweeps(range(1000))
