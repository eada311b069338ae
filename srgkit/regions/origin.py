"""What a region remembers of where it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..grounds import Grounds


@dataclass(frozen=True, kw_only=True)
class Origin(Grounds):
    """The grounds of a region, with the other facts that decide what may be concluded from it."""

    #: What the region is, for summaries: "soft SRG", "hard SRG", ...
    kind: str = "region"
    #: Whether it is the soft SRG of a stable system, whose discs also bound the hard SRG.
    stable_soft: bool = False
    #: Whether it was computed from a linear source, rather than given by hand.
    computed: bool = False
    #: Whether an edge was put through 0 or infinity, though only proved to pass very near.
    pinned: bool = False
    #: The numbers of channels of the systems that went into it.
    channels: frozenset[int] = frozenset()

    presumed = ()

    def derived(self, obstacle: str = "") -> Origin:
        """Return the origin of a region made from this one alone."""
        if self.stable_soft:
            obstacle = "it is derived from a soft SRG: derive it from kind='hard'"
        return replace(self, kind="region", stable_soft=False, obstacle=self.obstacle or obstacle)

    def joined(self, other: Origin) -> Origin:  # type: ignore[override]
        """Return the origin of a region made from this one and another."""
        both = Origin(
            **vars(Grounds.joined(self.derived(), other.derived())),
            computed=self.computed or other.computed,
            pinned=self.pinned or other.pinned,
            channels=self.channels | other.channels,
        )
        conflict = both.timebase_conflict
        return both.derived(conflict and f"it {conflict}. Sample the parts at one period")

    def connected(self, other: Origin, cancellation: str = "") -> Origin:
        """Return the origin of a sum or a product, barred from what its model would be.

        A `cancellation` says how the connection may hide a mode that is not stable.
        """
        both = self.joined(other)
        if len(both.channels) > 1:
            sizes = " and ".join(map(str, sorted(both.channels)))
            return both.derived(f"it connects systems of sizes {sizes}, which do not fit")
        if cancellation and both.computed:
            return both.derived(
                f"{cancellation}, which can hide a mode that is not stable. Connect the systems "
                "first, and take the SRG of the result"
            )
        return both
