"""Load the channels of a LabVIEW TDMS file."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nptdms import TdmsFile
from nptdms.reader import TdmsReader
from nptdms.scaling import get_scaling

from ..._common import Array, warn
from ..columns import Request, Table
from ..limits import reading
from ..variables import SAME_STEP, Stored, Variable, variables_table

_KIND = "TDMS file"
_NO_DATE = np.datetime64("1905")  # LabVIEW's clock starts in 1904, and relative times with it
_SECOND = np.timedelta64(1, "s")


class _History(TdmsReader):
    """Every value that each property was given. npTDMS itself keeps the last one alone."""

    def __init__(self, stream: BinaryIO) -> None:
        super().__init__(stream)
        self.values: dict[str, dict[str, list[Any]]] = defaultdict(partial(defaultdict, list))
        self.read_metadata()

    def _update_object_properties(self, properties: Any, *rest: Any) -> None:
        for path, pairs in (properties or {}).items():
            for name, value in pairs:
                self.values[path][name].append(value)


def tdms_table(file: Path, request: Request) -> Table:
    """Open a TDMS file. Its channels are named ``group.channel``, and come scaled."""
    # Given a stream, npTDMS does not look for an index file, which may be stale.
    with reading(_KIND), file.open("rb") as stream:
        outline = TdmsFile.read_metadata(stream)
        if outline.file_status.incomplete_final_segment:
            raise EOFError("its last segment is cut short")
        stream.seek(0)
        history = _History(stream).values
        variables = [
            _variable(file, channel, [history[path] for path in (channel.path, group.path, "/")])
            for group in outline.groups()
            for channel in group.channels()
        ]
        if not variables:
            raise EOFError("it has no channels")
    return variables_table(variables, request)


def _variable(file: Path, channel: Any, levels: list[dict[str, list[Any]]]) -> Variable:
    """Describe a channel, given the properties of itself, its group and the file."""
    name, own = f"{channel.group_name}.{channel.name}", levels[0]
    steps = np.array(own.get("wf_increment", []), float)
    offsets = np.array(own.get("wf_start_offset", []), float)
    stamps = [stamp for stamp in own.get("wf_start_time", []) if hasattr(stamp, "as_datetime64")]
    dates = np.array([stamp.as_datetime64("us") for stamp in stamps], "datetime64[us]")

    def read() -> Array:
        _check_scale(name, levels)
        if len(steps):
            starts = [offsets - offsets[:1], (dates - dates[:1]) / _SECOND]
            _check_timing(name, steps, max(start.max(initial=0) for start in starts), len(channel))
        with reading(_KIND), file.open("rb") as stream, TdmsFile.open(stream) as tdms:
            return np.asarray(tdms[channel.group_name][channel.name][:])

    return Variable(
        name,
        Stored((len(channel),), np.dtype(channel.dtype), read),
        label=channel.name,
        unit=str(channel.properties.get("unit_string", "")),
        step=float(steps[0]) if len(steps) else None,
        offset=float(offsets[0]) if len(offsets) else 0.0,
        date=dates[0] if len(dates) and dates[0] > _NO_DATE else None,
    )


def _check_timing(name: str, steps: Array, last_start: float, count: int) -> None:
    if (changed := ~np.isclose(steps, steps[0], rtol=SAME_STEP, atol=0)).any():
        raise ValueError(
            f"The step of {name!r} changes from {steps[0]:g} to {steps[changed][0]:g} within the "
            "file, which holds several runs. Save each in a file or a group of its own."
        )
    if last_start > count * steps[0]:
        warn(
            f"{name!r} starts again {last_start:.4g} s after its first sample, so the recording "
            "has a pause. It is read as if it had none: save each run in a group of its own."
        )


def _check_scale(name: str, levels: list[dict[str, list[Any]]]) -> None:
    """Refuse a scale that npTDMS would pass over, or apply to samples that had another."""
    for level in levels:
        scale = {key: values for key, values in level.items() if key.startswith("NI_Scal")}
        if changed := [key for key, values in scale.items() if len(set(values)) > 1]:
            raise ValueError(
                f"The scale of {name!r} changes within the file ({changed[0]}), which holds "
                "several runs. Save each in a file or a group of its own."
            )
        last = {key: values[-1] for key, values in level.items()}
        kinds = [value for key, value in last.items() if key.endswith("]_Scale_Type")]
        is_due = last.get("NI_Scaling_Status") != "scaled" and last.get("NI_Number_Of_Scales") != 0
        if kinds and is_due:
            if get_scaling(last, {}, {}) is None:
                raise ValueError(
                    f"The samples of {name!r} are raw, and npTDMS cannot apply their scale "
                    f"({', '.join(map(str, kinds))}). Export scaled values, or scale the raw ones "
                    "yourself and pass arrays."
                )
            return
