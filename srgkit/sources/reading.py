"""Records from files and DataFrames."""

from __future__ import annotations

from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..files import Column, Columns, Record, read_dataframe, read_file

_FILE_OPTIONS = ("delimiter", "decimal", "encoding", "sheet", "time_format")


class Readable:
    """Further constructors for a class that is built from the signals u and y."""

    @classmethod
    def from_file(
        cls,
        path: str | PathLike[str],
        inputs: Columns,
        outputs: Columns,
        time: Column | Columns | None = None,
        **options: Any,
    ) -> Self:
        """Read a record from delimited text, a workbook or a binary file of arrays.

        Parameters
        ----------
        path : str or path
        inputs, outputs : str, int or a list of them
            Columns, by name or by position from 0.
        time : str or int, optional
            A column of times or timestamps, which gives `dt`. Only a statistical noise model
            takes uneven times, or missing samples.
        **options
            `delimiter`, `decimal`, `encoding`, `sheet` and `time_format`, for a file that leaves
            them in doubt, and the class's own, such as `lag` and `noise`. `reference` names
            columns.

        Returns
        -------
        A source of this class, named after the file.

        See Also
        --------
        from_dataframe

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     u, y = sk.examples.simulate(sk.examples.lowpass())
        ...     np.savez(f"{folder}/run.npz", drive=u[0], speed=y[0])
        ...     sk.TrajectoryData.from_file(f"{folder}/run.npz", "drive", "speed", dt=0.1)
        <TrajectoryData run: 1x1, 50 samples at dt=0.1, lag to be found>
        """
        if not isinstance(path, str | PathLike):
            raise TypeError(
                f"Pass the file's path, not a {type(path).__name__}. For a DataFrame, use "
                "from_dataframe."
            )
        if isinstance(time, float):
            raise TypeError(f"time names a column. For a sampling period, pass dt={time:g}.")
        known = {*_FILE_OPTIONS, *signature(cls).parameters} - {"u", "y", "transpose", "time"}
        if unknown := options.keys() - known:
            raise TypeError(
                f"from_file has no option {min(unknown)!r}. It finds the header by itself, and "
                f"takes {', '.join(sorted(known))}."
            )
        reading = {key: options.pop(key) for key in (*_FILE_OPTIONS, "reference") if key in options}
        record = read_file(
            path, inputs, outputs, time, as_logged=cls._takes_flaws(options), **reading
        )
        return cls._from_record(record, {"name": Path(path).stem, **options})

    @classmethod
    def from_dataframe(
        cls,
        frame: Any,
        inputs: Columns,
        outputs: Columns,
        time: Column | Columns | None = None,
        **options: Any,
    ) -> Self:
        """Take a record from a pandas DataFrame.

        Parameters
        ----------
        frame : pandas.DataFrame
            One row for each sample. An index of times serves as `time`.
        inputs, outputs, time, **options
            As for `from_file`.

        Returns
        -------
        A source of this class.

        Examples
        --------
        >>> import pandas as pd
        >>> u, y = sk.examples.simulate(sk.examples.lowpass())
        >>> frame = pd.DataFrame({"t": np.arange(50) / 4, "drive": u[0], "speed": y[0]})
        >>> sk.TrajectoryData.from_dataframe(frame, "drive", "speed", "t").dt
        0.25
        """
        reference = options.pop("reference", None)
        record = read_dataframe(
            frame, inputs, outputs, time, reference=reference, as_logged=cls._takes_flaws(options)
        )
        return cls._from_record(record, options)

    @classmethod
    def _takes_flaws(cls, options: dict[str, Any]) -> bool:
        """Say whether a source with these options covers uneven times and missing samples."""
        return False

    @classmethod
    def _from_record(cls, record: Record, options: dict[str, Any]) -> Self:
        if any(np.array_equal(u, y) and np.ptp(u) for u in record.u for y in record.y):
            raise ValueError(
                "An output is the same column as an input. Check `inputs` and `outputs`."
            )
        if record.reference is not None:
            options["reference"] = record.reference
        if record.time is not None:
            options["time"] = record.time
        return cls(record.u, record.y, **{"dt": record.dt or True, **options})  # type: ignore[call-arg]
