"""Regions as versioned JSON files. The manual's page on regions describes the format."""

from __future__ import annotations

import json
import math
from hashlib import sha256
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from .._common import Array, frozen
from .atomic import write_atomically
from .origin import Origin
from .piece import Piece
from .slack import Slack

FORMAT, VERSION = "srgkit-region", 1

_MAX_BYTES = 16 * 2**20  # a region at the finest tol takes about 1 MB
_INFINITIES = {"inf": math.inf, "-inf": -math.inf}  # JSON has no number for them
_TEXTS, _FLAGS = ("kind", "obstacle"), ("stable_soft", "computed", "pinned")


class Contents(NamedTuple):
    """The fields of a region."""

    pieces: tuple[Piece, ...]
    inner: tuple[Piece, ...] | None
    origin: Origin
    annuli: Array | None
    name: str | None


def save(contents: Contents, path: str | PathLike[str], overwrite: bool) -> None:
    pieces, inner, origin, annuli, name = contents
    region = {
        "name": None if name is None else str(name),
        "origin": _encode_origin(origin),
        "pieces": [_encode_piece(piece) for piece in pieces],
        "inner": None if inner is None else [_encode_piece(piece) for piece in inner],
        "annuli": None if annuli is None else _encode(annuli),
    }
    document = {"format": FORMAT, "version": VERSION, "sha256": checksum(region), "region": region}
    text = json.dumps(document, allow_nan=False) + "\n"
    if len(text) > _MAX_BYTES:
        raise ValueError(
            f"The region would take more than {_MAX_BYTES >> 20} MB, and could not be loaded "
            "again. Compute it with a larger tol, or save its parts one by one."
        )
    write_atomically(path, text, overwrite)


def load(path: str | PathLike[str]) -> Contents:
    document = _read(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved region. SRG.load reads what region.save wrote.")
    version = document.get("version")
    if isinstance(version, float) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version:g}, which is newer than the version {VERSION} "
            "that this srgkit reads. Upgrade srgkit."
        )
    try:
        _require(type(version) is float and version == VERSION, "its version is unknown")
        region = _field(document, "region", dict)
        _require(document.get("sha256") == checksum(region), "its checksum does not match")
        return _decode_region(region)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}. Save the region again.") from None


def checksum(region: Any) -> str:
    """Return a digest that depends on the values alone, not on how a tool lays them out."""
    values = json.loads(json.dumps(region), parse_int=float)
    return sha256(json.dumps(values, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _read(path: str | PathLike[str]) -> Any:
    with open(fspath(path), "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(
            f"{path} is too large to be a saved region: the limit is {_MAX_BYTES >> 20} MB. "
            "Check that it is the right file."
        )
    try:
        return json.loads(data, parse_int=float)
    except (ValueError, RecursionError):
        raise ValueError(
            f"{path} is damaged or is not a saved region, as it is not valid JSON. SRG.load reads "
            "what region.save wrote."
        ) from None


def _encode(value: Any) -> Any:
    if np.ndim(value):
        return [_encode(entry) for entry in value]
    return float(value) + 0.0 if math.isfinite(value) else str(float(value))


def _encode_piece(piece: Piece) -> dict[str, Any]:
    return {
        key: _encode(getattr(piece, key)) for key in ("left", "right", "discs", "holes", "slack")
    }


def _encode_origin(origin: Origin) -> dict[str, Any]:
    return {
        **{key: getattr(origin, key) for key in _TEXTS},
        **{key: bool(getattr(origin, key)) for key in _FLAGS},
        "guarantees": list(origin.guarantees),
        "risks": _encode(origin.risks),
        "channels": sorted(map(int, origin.channels)),
        "timebases": _encode(sorted(origin.timebases)),
    }


def _decode_region(region: dict[str, Any]) -> Contents:
    inner, annuli = (_field(region, key, list | None) for key in ("inner", "annuli"))
    return Contents(
        pieces=tuple(map(_decode_piece, _field(region, "pieces", list))),
        inner=None if inner is None else tuple(map(_decode_piece, inner)),
        origin=_decode_origin(_field(region, "origin", dict)),
        annuli=None if annuli is None else frozen(_rows(annuli, 3)),
        name=_field(region, "name", str | None),
    )


def _decode_piece(piece: Any) -> Piece:
    left, right = (_number(_field(piece, key, float | str)) for key in ("left", "right"))
    discs, holes = (_rows(_field(piece, key, list), 2) for key in ("discs", "holes"))
    [slack] = _rows([_field(piece, "slack", list)], 3)
    _require((slack[:2] >= 0).all(), "a piece has a negative error")
    for cuts, direction in ((discs, -1), (holes, 1)):
        _require(np.isfinite(cuts).all() and (cuts[:, 0] <= cuts[:, 1]).all(), "a cut is no circle")
        _require((direction * np.diff(cuts, axis=0) > 0).all(), "the cuts are out of order")
    is_infinity = (left, right) == (math.inf, -math.inf) and not len(holes)
    is_strip = left <= right and left < math.inf and right > -math.inf
    is_finite = math.isfinite(left) and math.isfinite(right)
    _require(is_strip and is_finite if len(discs) else is_strip or is_infinity, "a piece is empty")
    return Piece(discs, holes, left, right, Slack(*slack.tolist()))


def _decode_origin(origin: dict[str, Any]) -> Origin:
    guarantees = _field(origin, "guarantees", list)
    risks, channels, timebases = (
        [_number(value) for value in _field(origin, key, list)]
        for key in ("risks", "channels", "timebases")
    )
    _require(all(isinstance(text, str) for text in guarantees), "a guarantee is not text")
    _require(all(0 <= risk <= 1 for risk in risks), "a risk is no probability")
    _require(all(count.is_integer() for count in channels), "a number of channels is not whole")
    return Origin(
        **{key: _field(origin, key, str) for key in _TEXTS},
        **{key: _field(origin, key, bool) for key in _FLAGS},
        guarantees=tuple(guarantees),
        risks=tuple(risks),
        channels=frozenset(map(int, channels)),
        timebases=frozenset(timebases),
    )


def _field(mapping: Any, key: str, kind: Any) -> Any:
    _require(isinstance(mapping, dict) and key in mapping, f"{key!r} is missing")
    _require(isinstance(mapping[key], kind), f"{key!r} has the wrong type")
    return mapping[key]


def _rows(rows: list[Any], width: int) -> Array:
    is_table = all(isinstance(row, list) and len(row) == width for row in rows)
    _require(is_table, f"a row does not have {width} numbers")
    return np.array([_number(value) for row in rows for value in row]).reshape(-1, width)


def _number(value: Any) -> float:
    if isinstance(value, str) and value in _INFINITIES:
        return _INFINITIES[value]
    _require(isinstance(value, float) and math.isfinite(value), "a number is not valid")
    return float(value)


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
