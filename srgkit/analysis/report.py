"""One page about a loop, to hand to a colleague."""

from __future__ import annotations

from datetime import date
from importlib import import_module
from os import PathLike
from typing import Any

import control

from .._common import holding_warnings, rounded_up, warn
from ..compute import srg
from ..plotting import inline_image
from ..regions.atomic import check_target, write_atomically
from ..sources import Source, as_source, name_of
from ..sources.composition import Composite
from ..sources.connections import fitted_for_loop
from ..sources.operands import operand_of, sampled_for
from ..sources.parts.pid import PID, LimitedPID
from ..sources.trajectories import Trajectories
from .margins.loop_margins import LoopMargins, loop_margins
from .responses.step_response import step_response
from .stability.feedback_margin import feedback_margin
from .stability.verdict import FeedbackMargin
from .tuning.tune import Tuning
from .views.page import bullets, page, paragraph, preformatted, row, table

_HALF = 4.3, 3.5  # inches: two pictures of this size fit side by side
_PICTURE_TOL = 5e-3  # about a pixel
_MOST_SHOWN = 8  # states of a model that is still written out
_ALWAYS = (
    "The loop is y = P(load + C(setpoint - y)), and all signals are measured from rest.",
    "Bounds are proved in floating point, with an allowance for round-off.",
)


def report(
    plant: Any,
    controller: Any,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    size: float = 1.0,
    overwrite: bool = False,
) -> None:
    """Write one HTML page on a loop, which works offline and prints well.

    It has the record and its fit, or the model, and then the controller, the margins, the step
    responses, the SRG and all that they assume. A loop that is not certified gets its reason.

    Parameters
    ----------
    plant : source, python-control or SciPy system
    controller : source, system, number or Tuning
    path : str or path
    title : str, optional
        By default it is made from the plant's name.
    size : float
        That of the steps, which matters with a saturation.
    overwrite : bool
        Whether to replace a file that exists.

    Raises
    ------
    FileExistsError
        If the file exists and `overwrite` is false.

    See Also
    --------
    tune, loop_margins, step_response

    Examples
    --------
    >>> plant = control.tf(2, [10, 1]) * sk.delay(2)
    >>> sk.report(plant, sk.PID(1, ti=10), "loop.html", title="Boiler 3")
    """
    check_target(path, overwrite)
    source = as_source(plant)
    controller = controller.controller if isinstance(controller, Tuning) else controller
    controller = sampled_for(controller, source.dt)
    with holding_warnings() as messages:
        sections = _plant_sections(source, plant) | {"Controller": _model(controller)}
        forward, backward = fitted_for_loop(operand_of(source), operand_of(controller))
        certificate, margins = feedback_margin(source, controller), None
        linear = controller.pid if isinstance(controller, LimitedPID) else controller
        if forward.is_linear and operand_of(linear).is_linear:
            margins = loop_margins(source, linear)
            sections["Margins"] = _margins(margins, is_limited=linear is not controller)
        sections["Step responses"] = _steps(source, controller, size)
        sections["Scaled Relative Graphs"] = _regions(source, certificate)
    claims = forward.grounds.joined(backward.grounds).claims
    assumptions = [f"Guarantee: {claim}." for claim in claims] + [*_ALWAYS]
    sections["Assumptions"] = bullets(
        assumptions + [f"Warning: {each}" for each in dict.fromkeys(messages)]
    )

    name = name_of(source)
    title = f"Feedback loop{f' of {name}' if name else ''}" if title is None else str(title)
    version = import_module("..", __package__).__version__
    footer = f"Written by srgkit {version} on {date.today().isoformat()}."
    text = page(title, _verdict(certificate, margins), bool(certificate), sections, footer)
    write_atomically(path, text, overwrite)
    for message in dict.fromkeys(messages):
        warn(message)


def _verdict(certificate: FeedbackMargin, margins: LoopMargins | None) -> str:
    if not certificate:
        return f"Not certified: {certificate.reason}."
    peak = (
        f", with a sensitivity peak of at most {rounded_up(margins.sensitivity)}" if margins else ""
    )
    return f"Certified stable{peak}, on the assumptions at the end of this page."


def _plant_sections(source: Source, given: Any) -> dict[str, str]:
    if not isinstance(source, Trajectories):
        return {"Plant": _model(given)}
    diagnosis, panels = source.diagnose(), len(source.u) + len(source.y)
    record = inline_image(
        lambda figure: source.plot(ax=figure.subplots(panels, sharex=True), title=""),
        "The record",
        (_HALF[0], max(_HALF[1], panels)),
    )
    fit = inline_image(lambda figure: diagnosis.plot(ax=figure.subplots(2)), "Its fit", _HALF)
    period = "" if source.dt is True else f", at dt = {source.dt:g}"
    return {
        "Record and fit": paragraph(f"{source.y.shape[-1]} samples{period}.") + row(record, fit),
        "Model": table(diagnosis._facts()) + bullets(diagnosis.findings),
    }


def _model(system: Any) -> str:
    """Return a system as its user would write it."""
    if isinstance(system, PID | LimitedPID):
        return preformatted(system.summary())
    if isinstance(system, Composite):
        return preformatted(system.operand.text)
    is_small = isinstance(system, control.LTI) and (system.nstates or 0) <= _MOST_SHOWN
    is_written = is_small and not isinstance(system, control.FrequencyResponseData)
    # python-control starts with a paragraph of signal names.
    return preformatted(str(system).split("\n\n", 1)[-1] if is_written else repr(system))


def _margins(margins: LoopMargins, is_limited: bool) -> str:
    note = paragraph("These hold while the controller's output is within its limits.") * is_limited
    if not margins:
        return note + paragraph(f"There are none, as {margins.reason}.")
    picture = inline_image(
        lambda figure: margins.plot(ax=figure.subplots(2, sharex=True), title=""),
        "The sensitivities",
        _HALF,
    )
    return note + row(table(_facts(margins.summary())), picture)


def _steps(plant: Source, controller: Any, size: float) -> str:
    columns = []
    for at in ("setpoint", "load"):
        try:
            step = step_response(plant, controller, at=at, size=size)
        except ValueError as error:  # a part may have no response in time
            return paragraph(str(error))
        picture = inline_image(step._draw, f"The response to a {at} step", _HALF)
        columns.append(picture + table(_facts(step.summary())))
    return row(*columns)


def _regions(plant: Source, certificate: FeedbackMargin) -> str:
    kind: Any = "hard" if operand_of(plant).is_dynamic else "soft"  # bare samples have no other
    region, title = srg(plant, kind, tol=_PICTURE_TOL, pad=True), f"{kind.title()} SRG of the plant"
    pictures = (
        inline_image(
            lambda f: region.plot(ax=f.subplots(), title=title, legend=False), title, _HALF
        ),
        inline_image(lambda f: certificate.plot(ax=f.subplots()), "The certificate", _HALF),
    )
    note = "The loop is certified if the two regions of the second picture keep apart."
    return (
        row(*pictures) + paragraph(note) + table(_facts(certificate.summary()) * bool(certificate))
    )


def _facts(summary: str) -> list[tuple[str, str]]:
    """Return the indented lines of a summary as names and values, without its guarantee."""
    lines = [line.strip() for line in summary.replace("\n    ", " ").splitlines()[1:]]
    pairs = (line.partition(": ") for line in lines)
    return [(name.capitalize(), value) for name, _, value in pairs if name != "guarantee"]
