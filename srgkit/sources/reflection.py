"""Let python-control's systems hand `feedback` and ``/`` over to a source on their right.

They do so for ``*`` and ``+``. For these two they raise a TypeError, and offer no hook. Each method
is wrapped so that only the calls that would have raised it change.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import control

from .base import Source
from .composition import ratio


def _hand_over(cls: type, name: str, ours: Callable[..., Any]) -> None:
    theirs = getattr(cls, name)

    @wraps(theirs)
    def method(self: Any, *arguments: Any, **options: Any) -> Any:
        other = arguments[0] if arguments else options.get("other")
        is_ours = isinstance(other, Source) and not isinstance(other, control.LTI)
        return (ours if is_ours else theirs)(self, *arguments, **options)

    setattr(cls, name, method)


def install() -> None:
    for cls in (control.TransferFunction, control.StateSpace):
        _hand_over(cls, "feedback", Source.feedback)
        _hand_over(cls, "__truediv__", ratio)
