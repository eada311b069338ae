"""What a region rests on survives arithmetic."""

from dataclasses import replace

import control
import numpy as np
import pytest
from cases import disk, s, z

import srgkit as sk
from srgkit.regions import origin_of


def hard(system):
    return sk.srg(system, "hard")


@pytest.mark.parametrize(
    ("region", "reason"),
    [
        (lambda: hard(1 / s) + hard(2 / s), "both hold infinity"),
        (lambda: hard(z / (z - 1)) + hard(z / (z - 1)), "both hold infinity"),
        (lambda: hard(1 / s) + disk(1, 0.5) + sk.SRG.half_plane(), "both hold infinity"),
        (lambda: (hard(s / (s + 1)).inverse() + hard(1 / s)).inverse(), "both hold infinity"),
        (lambda: hard(1 / s) * hard(s / (s + 1)) & disk(0, 1), "one that holds 0"),
        (lambda: hard((s - 1) / (s + 1)) * hard(1 / (s - 1)) & disk(0, 1), "one that holds 0"),
        (lambda: 0 * hard(1 / (s - 1)) & disk(0, 0), "one that holds 0"),
        (lambda: hard(1 / (s + 1)) * hard(0.5 / z), "timebase"),
        (lambda: hard(control.tf(1, [2, 0], 0.1)) + hard(control.tf(1, [2, 0], 0.2)), "dt=0.2"),
        (lambda: hard(1 / (s + 1)).hull(hard(0.5 / z)), "timebase"),
        (lambda: (hard(np.eye(2)) + hard(1 / (s + 1))).hull(), "sizes 1 and 2"),
    ],
)
def test_arithmetic_hides_nothing_that_a_model_is_refused_for(region, reason):
    region = 2 * region() + disk(0, 0.01)
    assert reason in " ".join(region.summary().split())
    with pytest.raises(ValueError, match=r"infinity|timebase|fit"):
        sk.certified_gains(region)


@pytest.mark.parametrize(
    "region",
    [
        lambda: hard(1 / s) + hard(1 / (s + 1)),
        lambda: hard(1 / s) * sk.SRG.sector(1, 2),
        lambda: hard(1 / s).hull(hard(2 / s)),
        lambda: hard(1 / s) | hard(2 / s),
        lambda: hard(0.1 / z) * hard(control.tf(1, [1, 0], 0.1)),
        lambda: sk.SRG.half_plane() + sk.SRG.half_plane(),
    ],
)
def test_sound_connections_still_certify(region):
    assert sk.feedback_margin(region(), 1)


def test_regions_from_two_records_state_their_joint_confidence():
    model = hard(0.1 / z)
    origin = replace(origin_of(model), guarantees=("95 % confidence",), risks=(0.05,))
    first, second = (
        replace(model, _origin=origin),
        replace(model, _origin=replace(origin, risks=(0.05,))),
    )
    for both in (first + second, first * second, first & second.inverse(), first.hull(second)):
        assert both.guarantee == "95 % confidence; all together at 90 % confidence"
    for one in (first + model, first + first, 2 * first):
        assert "together" not in one.guarantee


def test_a_sector_states_its_condition():
    sector = sk.SRG.sector(0, 1)
    assert not sk.srg([[0.5, -3], [3, 0.5]]) <= sector  # though every slope is 0.5
    for result in (sector, 2 * sector + 1, sk.feedback_margin(1 / (s + 1), sector)):
        assert "symmetric Jacobian" in " ".join(result.summary().split())
    assert sector.guarantee.startswith("given")
