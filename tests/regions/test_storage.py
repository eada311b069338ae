"""Saving and loading."""

import json
import os
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from cases import SHAPES, disk, noisy_record, s

import srgkit as sk
from srgkit.regions import Origin, origin_of
from srgkit.regions.storage import checksum

FORMAT_1 = Path(__file__).with_name("format-1.json")
LOWPASS = sk.examples.lowpass()
COMPUTED = {
    "named": lambda: sk.srg(sk.DTSystem(LOWPASS, dt=0.1, name='Kühler "A" \n</script>')),
    "integrator": lambda: sk.srg(1 / s / (s + 1), "hard"),
    "robust": lambda: sk.srg(noisy_record(LOWPASS, 0.01), "hard"),
    "thin": lambda: sk.srg(1 / (s + 1)),
    "static": lambda: sk.srg(2.0),
    "product": lambda: sk.srg(LOWPASS, "hard") * sk.SRG.sector(1, 2),
    "difference": lambda: disk(0, 2).difference(sk.srg(LOWPASS, tol=0.05)),
    "inner": lambda: sk.srg(LOWPASS).inner,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "region.json"


@pytest.mark.parametrize("name", [*SHAPES, *COMPUTED])
def test_everything_comes_back(name, path):
    region = SHAPES[name][0] if name in SHAPES else COMPUTED[name]()
    region.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)  # strict JSON has no Infinity
    loaded = sk.SRG.load(str(path))
    assert (loaded, loaded.inner, loaded.error) == (region, region.inner, region.error)
    assert (loaded.name, loaded.summary()) == (region.name, region.summary())
    assert origin_of(loaded) == origin_of(region)
    np.testing.assert_array_equal(loaded.annuli, region.annuli)


def test_every_field_of_the_origin_is_kept(path):
    origin = Origin(
        ("g",),
        (0.05,),
        0.1,
        "o",
        kind="k",
        stable_soft=True,
        computed=True,
        pinned=True,
        channels=frozenset([2]),
    )
    assert all(
        getattr(origin, field.name) != field.default for field in fields(Origin) if field.compare
    )
    replace(disk(0, 1), _origin=origin).save(path)
    assert origin_of(sk.SRG.load(path)) == origin
    replace(disk(0, 1), _origin=replace(origin, dt=None, timebases=frozenset())).save(
        path, overwrite=True
    )
    assert not origin_of(sk.SRG.load(path)).timebases


def test_a_file_of_format_1():
    """It holds three annuli about the soft SRG of 1 / (z - 2), the circle on [-1, -1/3]."""
    region = sk.SRG.load(FORMAT_1)
    assert region.name == "drum"
    assert region.contains(-2 / 3 + np.exp(1j * np.arange(7)) / 3).all()
    assert region.bounds == pytest.approx((-1, -0.6285, -1 / 3, 0.6285), abs=1e-3)
    assert region.annuli.shape == (3, 3)
    assert "not stable" in sk.feedback_margin(region, 0.1).reason


def test_a_reformatted_file_still_loads(path):
    text = json.dumps(json.loads(FORMAT_1.read_text()), indent=2, sort_keys=True)
    path.write_text(text.replace(".0,", ",").replace("\n", "\r\n"), encoding="utf-8-sig")
    assert sk.SRG.load(path) == sk.SRG.load(FORMAT_1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "", "not valid JSON"),
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: "[" * 100_000, "not valid JSON"),
        (lambda text: "[1, 2]", "not a saved region"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer.*Upgrade"),
        (lambda text: text.replace('"version": 1', '"version": true'), "version is unknown"),
        (lambda text: text.replace("0.333", "0.343"), "checksum"),
        (lambda text: text.replace('"computed": true', '"computed": false'), "checksum"),
        (lambda text: text + " " * 2**24, "too large"),
    ],
)
def test_damaged_files(change, message, path):
    path.write_text(change(FORMAT_1.read_text()))
    with pytest.raises(ValueError, match=rf"region\.json.*{message}"):
        sk.SRG.load(path)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.parametrize("junk", [{}, [[]], float("nan")])
def test_junk_anywhere_is_refused_even_with_a_matching_checksum(junk, path):
    document = json.loads(FORMAT_1.read_text())
    for node, key in list(places(document["region"])):
        kept, node[key] = node[key], junk
        path.write_text(json.dumps({**document, "sha256": checksum(document["region"])}))
        with pytest.raises(ValueError, match="is damaged"):
            sk.SRG.load(path)
        node[key] = kept


@pytest.mark.parametrize("write", [sk.SRG.save, sk.SRG.to_csv])
def test_nothing_is_lost(write, path, monkeypatch):
    def fail(descriptor):
        raise OSError("disk full")

    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write(disk(0, 1), path)
    with pytest.raises(FileNotFoundError, match="folder"):
        write(disk(0, 1), path.parent / "missing" / "a.json")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        write(disk(0, 1), path, overwrite=True)
    assert path.read_text() == "mine"
    assert list(path.parent.iterdir()) == [path]
