"""Read a measured frequency response."""

import os
import re

import numpy as np

from .._common import Array, warn
from .cells import to_numbers
from .columns import Column, Request, Signal, Table, as_columns, listing, matches
from .formats import naming, open_table

_HERTZ = {"mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rpm": 1 / 60}
_RADIANS_PER_SECOND = {unit: 2 * np.pi * hertz for unit, hertz in _HERTZ.items()}
_RADIANS_PER_SECOND |= {"rad/s": 1.0, "krad/s": 1e3}
#: The units of each quantity, and how a header may spell them. Only mHz and MHz heed case.
_UNITS = {
    "frequency": {
        "Hz": "hz|hertz",
        "rad/s": r"rad(ian)?s?( ?/ ?| per | )s(ec(ond)?)?",
        **{"mHz": "(?-i:mHz)", "kHz": "khz", "MHz": "(?-i:MHz)", "GHz": "ghz"},
        **{"krad/s": "krad/s(ec)?", "rpm": "rpm"},
    },
    "magnitude": {
        "dB": "db|decibels?",
        "abs": r"abs(olute)?(?! ?\()|lin(ear)?|[(\[][-1][)\]]|[(\[][^\W\d]+/[^()\[\]]+[)\]]|v/v",
    },
    "phase": {"deg": "deg(ree)?s?|°|º", "rad": "rad(ian)?s?(?! ?/)"},
}
#: The words by which a column is found. Failing those, its unit gives it away.
_WORDS = {
    "frequency": r"freq\w*|omega|ω|^[fw]",
    "magnitude": r"mag(n\w*)?|gain|amp(l\w*)?|abs|modulus|\|.+\|",
    "phase": r"(phase|phi|φ|angle|arg)(?!.*(lag|margin))",
    "real": "re|real",
    "imag": "im|imag(inary)?",
}
_BARE_UNITS = {"frequency": "[km]?hz|rad/s", "magnitude": "db", "phase": "deg|rad"}
_PARTS = ("magnitude", "phase", "real", "imag")


def read_response(
    path: str | os.PathLike[str],
    frequency: Column | None = None,
    *,
    magnitude: Column | None = None,
    phase: Column | None = None,
    real: Column | None = None,
    imag: Column | None = None,
    frequency_unit: str | None = None,
    magnitude_unit: str | None = None,
    phase_unit: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> tuple[Array, Array]:
    r"""Read the frequency response of one channel, from any file that `read_file` takes.

    Parameters
    ----------
    path : str or path-like
    frequency, magnitude, phase, real, imag : str or int, optional
        Columns, by name or by position from 0: the frequency, and either the magnitude and
        phase or the real and imaginary parts. Those left out are found from the header. A complex
        variable, such as a trace of LTspice, needs only one of the four.
    frequency_unit : {"Hz", "rad/s", "mHz", "kHz", "MHz", "GHz", "krad/s", "rpm"}, optional
    magnitude_unit : {"abs", "dB"}, optional
    phase_unit : {"deg", "rad"}, optional
        Each is needed unless the header or a row of units states it. None is ever guessed.
    delimiter, decimal, encoding, sheet : optional
        As for `read_file`.

    Returns
    -------
    omega : ndarray
        The frequencies in rad/s, in rising order.
    response : ndarray of complex

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("bode.csv").write_text("w (rad/s),Gain (dB),Phase\n1,0,0\n10,-20,-90\n")
    >>> omega, response = sk.files.read_response("bode.csv", phase_unit="deg")
    >>> omega, response.round(3)
    (array([ 1., 10.]), array([1.+0.j , 0.-0.1j]))
    """
    given = dict(frequency=frequency, magnitude=magnitude, phase=phase, real=real, imag=imag)
    columns = {role: _one(column, role) for role, column in given.items() if column is not None}
    stated = dict(frequency=frequency_unit, magnitude=magnitude_unit, phase=phase_unit)
    units = {role: _known(unit, role) for role, unit in stated.items() if unit is not None}
    polar = bool({"magnitude", "phase"} & {*columns, *units})
    if polar and {"real", "imag"} & set(columns):
        raise ValueError("Give magnitude and phase, with their units, or real and imag; not both.")
    request = Request(
        tuple(columns.values()), (), delimiter, decimal, encoding, sheet, consecutive=False
    )
    with naming(path):
        table = open_table(path, request)
        if trace := _complex_trace(table, columns):
            columns = {role: columns[role] for role in {"frequency"} & {*columns}}
            columns, polar = columns | {"real": trace, "imag": trace}, False
        signals = _signals(table, columns, polar)

        def unit(role: str) -> str:
            return _unit(role, signals[role].name, table, columns.get(role), units.get(role))

        omega = _not_negative(signals["frequency"], "Keep the rows of positive frequency.")
        omega = omega * _RADIANS_PER_SECOND[unit("frequency")]
        if "real" in signals:
            response = _part(signals["real"], "real") + 1j * _part(signals["imag"], "imag")
        else:
            angle = to_numbers(signals["phase"])
            gain = _gain(signals["magnitude"], unit("magnitude"))
            response = gain * np.exp(1j * (np.radians(angle) if unit("phase") == "deg" else angle))
    order = np.argsort(omega, kind="stable")
    return omega[order], response[order]


def _one(column: Column, role: str) -> Column:
    first, *others = as_columns(column, role)
    if others:
        raise ValueError(f"{role} takes one column. Read each channel's response by itself.")
    return first


def _known(unit: str, role: str) -> str:
    for name, spelling in _UNITS[role].items():
        if re.fullmatch(spelling, str(unit), re.IGNORECASE):
            return name
    raise ValueError(f"{role}_unit must be one of {list(_UNITS[role])}, not {unit!r}.")


def _says(heading: str, pattern: str) -> bool:
    """Whether a heading has the pattern as whole words, as in ``gain_dB`` or ``GainDB``."""
    words = re.sub(r"_|(?=dB|°|kHz)|(?<=[a-z]{3})(?=[A-Z])(?!(?<=d)B|(?<=[mk])Hz)", " ", heading)
    return bool(re.search(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])", words, re.IGNORECASE))


def _headings(table: Table) -> list[str]:
    units = table.units or [""] * len(table.names)
    return [f"{n} ({u})" if u else n for n, u in zip(table.names, units, strict=True)]


def _complex_trace(table: Table, given: dict[str, Column]) -> str | None:
    """Return the complex variable that is the response, if it is asked for or there is no other."""
    traces = table.complex_names
    asked = {column for role, column in given.items() if role != "frequency"}
    if len(asked) == 1:
        name = asked.pop()
        return name if isinstance(name, str) and matches(name, traces) else None
    others = set(table.names) - set(traces)
    if asked or any(_says(name, _WORDS[role]) for name in others for role in _PARTS):
        return None
    if len(traces) > 1:
        raise ValueError(
            f"Several complex variables may be the response. Choose one, as in real={traces[0]!r}. "
            + listing(traces, "variable")
        )
    return next(iter(traces), None)


def _signals(table: Table, given: dict[str, Column], polar: bool) -> dict[str, Signal]:
    """Take the given columns, and find the others. Real and imaginary parts need no units."""
    headings = _headings(table)
    named = {r: [k for k, h in enumerate(headings) if _says(h, w)] for r, w in _WORDS.items()}
    # "Frequency response magnitude" is no frequency.
    others = {k for role, found in named.items() if role != "frequency" for k in found}
    named["frequency"] = [k for k in named["frequency"] if k not in others]
    for role, pattern in _BARE_UNITS.items():
        named[role] = named[role] or [
            k for k, h in enumerate(headings) if re.fullmatch(rf"\W*({pattern})\W*", h, re.I)
        ]
    parts = not polar and ({"real", "imag"} & set(given) or (named["real"] and named["imag"]))
    roles = ["frequency", *(["real", "imag"] if parts else ["magnitude", "phase"])]
    columns = []
    for role in roles:
        if role not in given and len(named[role]) != 1:
            problem = "Several columns may be" if named[role] else "No column is named as"
            other = "" if polar or parts or role == "frequency" else ", or real= and imag="
            raise ValueError(f"{problem} the {role}. Pass {role}={other}. {listing(table.names)}")
        columns.append(given[role] if role in given else table.names[named[role][0]])
    signals = dict(zip(roles, table.take(columns)[0], strict=True))
    for role, (first, *more) in signals.items():
        if more:
            raise ValueError(f"{role} must be a vector. Pick one, such as {role}={first.name!r}.")
    return {role: signal for role, [signal] in signals.items()}


def _unit(role: str, name: str, table: Table, column: Column | None, given: str | None) -> str:
    """Return the given unit, or else the only one that the column's heading states."""
    positions = [k for k, other in enumerate(table.names) if other == name]
    k = column if column in positions else next(iter(positions), None)
    heading = _headings(table)[k] if isinstance(k, int) else name
    found = [unit for unit, spelling in _UNITS[role].items() if _says(heading, spelling)]
    if "dB" in found and not _says(heading, "lin(ear)?"):  # as in "dB (V/V)"
        found = ["dB"]
    if given and len(found) == 1 and found != [given]:
        warn(f"The {role} is read in {given}, as asked, but its heading is {heading!r}.")
    if not given and len(found) != 1:
        first, second, *_ = _UNITS[role]
        raise ValueError(
            f"The unit of the {role}{f' ({heading!r})' if heading else ''} is not stated, or not "
            f"clearly. Pass {role}_unit={first!r} or {role}_unit={second!r}."
        )
    return given or found[0]


def _part(signal: Signal, part: str) -> Array:
    if np.iscomplexobj(signal.values):
        signal = signal._replace(values=getattr(signal.values, part))
    return to_numbers(signal)


def _gain(signal: Signal, unit: str) -> Array:
    if unit == "abs":
        return _not_negative(signal, "If the magnitude is in decibels, pass magnitude_unit='dB'.")
    with np.errstate(over="ignore"):
        gain = 10 ** (to_numbers(signal) / 20)
    if np.isinf(gain).any():
        raise ValueError(
            f"{signal.place(int(gain.argmax()))}: the value is too large for decibels. Correct "
            "it, or pass magnitude_unit='abs'."
        )
    return gain


def _not_negative(signal: Signal, remedy: str) -> Array:
    values = to_numbers(signal)
    if (bad := np.flatnonzero(values < 0)).size:
        raise ValueError(f"{signal.place(int(bad[0]))}: {values[bad[0]]:g} is negative. {remedy}")
    return values
