"""What every layer shares: the array type, the warning class and input checks."""

import operator
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
#: Keep 0 out of a divisor or a logarithm. The second can still be squared.
TINY, SMALL = 1e-300, 1e-150
#: Entries of an array that a processor's cache holds, beside its temporaries.
CACHED = 2**15

_PACKAGE = str(Path(__file__).parent)

#: While set, warnings are collected here, so that a worker can send them home with its result.
held_warnings: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class SRGWarning(UserWarning):
    """A result is sound but wider than asked, or rests on a doubtful assumption."""


def warn(message: str) -> None:
    """Warn, pointing at the user's line rather than ours."""
    if (held := held_warnings.get()) is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SRGWarning, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect our warnings in a list, and do not issue them."""
    messages: list[str] = []
    token = held_warnings.set(messages)
    try:
        yield messages
    finally:
        held_warnings.reset(token)


def frozen(array: Array) -> Array:
    """Return a read-only copy."""
    array = np.array(array)
    array.flags.writeable = False
    return array


def finite_array(
    value: Any, name: str, *, complex_ok: bool = False, missing_ok: bool = False
) -> Array:
    """Return a read-only copy of user input, or say what is wrong with it.

    With `missing_ok`, what is masked or not finite becomes NaN.
    """
    if hasattr(value, "toarray"):
        value = value.toarray()
    if missing_ok and np.ma.is_masked(value):
        value = value.astype(float).filled(np.nan)
    if missing_ok and hasattr(value, "to_numpy"):  # pandas has a missing value of its own
        value = np.where(np.asarray(value.isna()), np.nan, np.asarray(value, object))
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them in, or cut the data there.")
    try:
        array = np.asarray(value)
        array = array.astype(complex if np.iscomplexobj(array) else float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a rectangular array of numbers, not this {type(value).__name__}."
        ) from None
    if missing_ok:
        array[~np.isfinite(array)] = np.nan
    elif not np.isfinite(array).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[:1].ravel())
        where = f" at index {index}" if index else ""
        raise ValueError(
            f"{name} has a NaN or infinite entry{where}. Every entry must be finite: "
            "repair it at the source."
        )
    if np.iscomplexobj(array) and not complex_ok:
        if array.imag.any():
            raise ValueError(
                f"{name} has complex entries but must be real. If the imaginary parts are "
                "round-off, pass its `.real`."
            )
        array = array.real
    return frozen(array)


def real_number(value: Any, name: str, *, least: float = -np.inf) -> float:
    """Return `value` as a finite float no smaller than `least`."""
    array = finite_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}.")
    if array < least:
        raise ValueError(f"{name} must be at least {least:g}, not {float(array):g}.")
    return float(array)


def positive_integer(value: Any, name: str) -> int:
    """Return `value` as an integer of at least 1."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a positive integer or None, not {value!r}.")
    if value < 1:
        raise ValueError(f"{name} must be a positive integer or None, not {value}.")
    return operator.index(value)


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def in_batches(count: int, width: int, budget: int = 2**20) -> list[slice]:
    """Split `count` rows of `width` entries so that no temporary exceeds `budget` entries."""
    step = max(1, budget // max(width, 1))
    return [slice(start, start + step) for start in range(0, max(count, 1), step)]


def rounded_up(value: float) -> str:
    """Format a positive bound to four digits, so that typing it back in still satisfies it."""
    if not 0 < value < np.inf:
        return f"{value:g}"
    step = 10.0 ** (np.floor(np.log10(value)) - 3)
    return f"{np.ceil(value / step * (1 + 1e-9)) * step:.4g}"


def rounded_down(value: float) -> str:
    """Format a positive margin to four digits, none of which promises too much."""
    if not 0 < value < np.inf:
        return f"{value:g}"
    step = 10.0 ** (np.floor(np.log10(value)) - 3)
    return f"{np.floor(value / step) * step:.4g}"


def norms(matrices: Array) -> Array:
    """Return the largest singular value of each matrix in a stack."""
    rows, columns = matrices.shape[-2:]
    if min(rows, columns) <= 1:
        return np.linalg.norm(matrices, axis=(-2, -1))
    tall = matrices if rows >= columns else matrices.swapaxes(-1, -2)
    if tall.shape[-1] > 2:
        return np.sqrt(np.linalg.eigvalsh(adjoint(tall) @ tall)[..., -1])
    left, right = tall[..., 0], tall[..., 1]
    first, second = np.vecdot(left, left).real, np.vecdot(right, right).real
    cross = np.abs(np.vecdot(left, right))
    return np.sqrt((first + second) / 2 + np.hypot((first - second) / 2, cross))


class Summarised(ABC):
    """A result that prints as its summary, in a notebook too."""

    @abstractmethod
    def summary(self) -> str: ...

    def __str__(self) -> str:
        return self.summary()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary())


def block_diagonal(stacks: Sequence[Array]) -> Array:
    """Return the block-diagonal matrices made of several matrices, or stacks of them."""
    if not stacks:
        return np.zeros((1, 0, 0))
    # SciPy's block_diag takes five times as long, which a map of many loops would feel.
    rows, columns = (sum(stack.shape[axis] for stack in stacks) for axis in (-2, -1))
    whole = rest = np.zeros((*stacks[0].shape[:-2], rows, columns), np.result_type(float, *stacks))
    for stack in stacks:
        rows, columns = stack.shape[-2:]
        rest[..., :rows, :columns] = stack
        rest = rest[..., rows:, columns:]
    return whole


def real_times(real: Array, other: Array) -> Array:
    """Return ``real @ other``, at half the cost of the complex product that NumPy would make."""
    other = np.ascontiguousarray(other)
    return (real @ other.view(float)).view(other.dtype)
