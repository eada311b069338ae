"""Load the channels of a LabVIEW TDMS file."""

from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile

from .limits import check_size, reading
from .request import Request, Table
from .variables import Variable, variables_table


def tdms_table(file: Path, request: Request) -> Table:
    """Open a TDMS file. Its channels are named ``group.channel``, and come scaled."""
    # Given a stream, npTDMS does not look for an index file, which may be stale.
    with reading("TDMS file"), file.open("rb") as stream:
        outline = TdmsFile.read_metadata(stream)
        if outline.file_status.incomplete_final_segment:
            raise EOFError("its last segment is cut short")
        check_size(8 * sum(map(len, _channels(outline))))
        stream.seek(0)
        variables = [_variable(channel) for channel in _channels(TdmsFile.read(stream))]
        if not variables:
            raise EOFError("it has no channels")
    return variables_table(variables, request)


def _channels(tdms: TdmsFile) -> list[Any]:
    return [channel for group in tdms.groups() for channel in group.channels()]


def _variable(channel: Any) -> Variable:
    step = channel.properties.get("wf_increment")
    return Variable(
        f"{channel.group_name}.{channel.name}",
        np.asarray(channel[:]),
        label=channel.name,
        unit=str(channel.properties.get("unit_string", "")),
        step=None if step is None else float(step),
    )
