"""A region in words."""

from __future__ import annotations

from textwrap import TextWrapper
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .srg import SRG

#: What it takes for a static map to lie in `SRG.sector`.
SECTOR_CONDITION = (
    "a sector holds a static map only if all its increments obey <dy - low du, dy - high du> <= 0. "
    "Slopes from low to high ensure that for a scalar map, or one with a symmetric Jacobian, but "
    "not for other coupled channels"
)

_WRAPPER = TextWrapper(88, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def summary_of(region: SRG) -> str:
    title, obstacle = region._title, region._origin.obstacle
    lines = [title[:1].upper() + title[1:], f"  extent: {extent_of(region)}"]
    if region:
        lines.append(f"  gain: {region.min_gain():.4g} to {region.max_gain():.4g}")
    lines.append(f"  error: {region.error:.2g}" + ("" if region.is_bounded else " (chordal)"))
    lines.append(_WRAPPER.fill(f"  guarantee: {region.guarantee}"))
    if obstacle:
        lines.append(_WRAPPER.fill(f"  no proof of stability or passivity, as {obstacle}"))
    return "\n".join(lines)


def extent_of(region: SRG) -> str:
    if region.is_empty:
        return "empty"
    if not region.is_bounded:
        return "the whole plane" if any(p.is_plane for p in region._pieces) else "unbounded"
    left, _, right, height = region.bounds
    return f"Re {left:.4g} to {right:.4g}, |Im| to {height:.4g}"
