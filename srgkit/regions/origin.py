"""What a region remembers of where it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace

UNKNOWN_PERIOD = -1.0

_PERIOD_TOLERANCE = 1.01  # periods read from timestamps agree no better


@dataclass(frozen=True)
class Origin:
    """The facts that decide what may be concluded from a region."""

    #: What the region is, for summaries: "soft SRG", "hard SRG", ...
    kind: str = "region"
    #: The guarantees on which it rests.
    guarantees: tuple[str, ...] = ()
    #: Why it cannot certify a loop. Empty if it can.
    obstacle: str = ""
    #: Whether it is the soft SRG of a stable system, whose discs also bound the hard SRG.
    stable_soft: bool = False
    #: Whether it was computed from a linear source, rather than given by hand.
    computed: bool = False
    #: Whether an edge was put through 0 or infinity, though only proved to pass very near.
    pinned: bool = False
    #: The numbers of channels of the systems that went into it.
    channels: frozenset[int] = frozenset()
    #: Their timebases: 0 for continuous time, a sampling period, or -1 for an unknown one.
    timebases: frozenset[float] = frozenset()
    #: The chance that each statistical guarantee is false.
    risks: tuple[float, ...] = ()

    @property
    def confidence(self) -> float:
        """The least chance that all guarantees hold at once, however they depend on each other."""
        return max(1 - sum(self.risks), 0.0)

    @property
    def claims(self) -> tuple[str, ...]:
        """The guarantees, with the confidence of all together if several are statistical."""
        joint = f"all together at {100 * self.confidence:g} % confidence"
        return self.guarantees + (joint,) * (len(self.risks) > 1)

    @property
    def timebase_conflict(self) -> str:
        """How the timebases of the systems that went into it disagree. Empty if they agree."""
        if 0 in self.timebases and len(self.timebases) > 1:
            return "mixes the continuous and the discrete timebase"
        periods = sorted(self.timebases - {UNKNOWN_PERIOD})
        if periods and periods[-1] > _PERIOD_TOLERANCE * periods[0]:
            return f"mixes the timebases dt={periods[0]:g} and dt={periods[-1]:g}"
        return ""

    def derived(self, obstacle: str = "") -> Origin:
        """Return the origin of a region made from this one alone."""
        if self.stable_soft:
            obstacle = "it is derived from a soft SRG: derive it from kind='hard'"
        return replace(self, kind="region", stable_soft=False, obstacle=self.obstacle or obstacle)

    def joined(self, other: Origin) -> Origin:
        """Return the origin of a region made from this one and another."""
        this, that = self.derived(), other.derived()
        both = Origin(
            guarantees=tuple(dict.fromkeys(this.guarantees + that.guarantees)),
            obstacle=this.obstacle or that.obstacle,
            computed=this.computed or that.computed,
            pinned=this.pinned or that.pinned,
            channels=this.channels | that.channels,
            timebases=this.timebases | that.timebases,
            risks=self.risks if other is self else self.risks + other.risks,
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
