"""Sources from whatever users hold."""

from numbers import Number
from typing import Any

import control
import numpy as np

from .._common import finite_array
from .base import Source
from .conversion import SYSTEM_TYPES, matrices_of, timebase
from .exact import TrajectoryData
from .frequency import ConstantMatrix, FrequencyData
from .systems import CTSystem, DTSystem


def as_source(value: Any) -> Source:
    """Return `value` as a source."""
    if isinstance(value, Source):
        return value
    if isinstance(value, control.FrequencyResponseData):
        if value.plot_type == "svplot":
            raise ValueError(
                "These are singular values, which have lost the phase that an SRG shows. Pass the "
                "system itself, or its control.frequency_response."
            )
        return FrequencyData(value)
    if isinstance(value, control.TimeResponseData):
        return TrajectoryData(value)
    if isinstance(value, SYSTEM_TYPES):
        if timebase(value) is not None:
            return DTSystem(value) if timebase(value) else CTSystem(value)
        A, _, _, D = matrices_of(value)
        if len(A):
            raise ValueError(
                "The system has no timebase (dt=None), and its SRG depends on one. Wrap it in "
                "sk.DTSystem or sk.CTSystem."
            )
        return ConstantMatrix(D)
    if isinstance(value, Number | np.ndarray) or is_nested_matrix(value):
        matrix = finite_array(value, "The matrix", complex_ok=True)
        if matrix.size == 1 or (matrix.ndim == 2 and matrix.size):
            return ConstantMatrix(matrix.reshape(1, 1) if matrix.size == 1 else matrix)
        raise ValueError(
            f"An array stands for a constant matrix and must be 2-D, not of shape {matrix.shape}. "
            "For signals use sk.TrajectoryData(u, y), and for a response sk.FrequencyData."
        )
    raise TypeError(
        "Expected a source, a linear python-control or SciPy system, or a matrix, not a "
        f"{type(value).__name__}. {_advice(value)}"
    )


def is_nested_matrix(value: Any) -> bool:
    """Say whether `value` is a list of equally long lists of numbers."""
    return (
        isinstance(value, list)
        and all(isinstance(row, list | tuple) for row in value)
        and len({len(row) for row in value}) == 1
        and all(isinstance(entry, Number) for row in value for entry in row)
    )


def _advice(value: Any) -> str:
    if hasattr(value, "columns"):
        return "For a table of samples, use sk.NoisyTrajectoryData.from_dataframe."
    if hasattr(value, "srg"):
        return "An operator has its own method `srg`, and its `source`."
    if isinstance(value, list):
        return "Pass one system. For a matrix of transfer functions, use control.combine_tf."
    if callable(value):
        return (
            "For a proved region, describe each static map by its slopes, as sk.nonlinearity((low, "
            "high), function), and connect it with the linear parts. For simulated points, which "
            "bound nothing, pass a control.NonlinearIOSystem or such a source to sk.sampled_srg. "
            "A map that may vary in time is the region sk.SRG.sector(low, high)."
        )
    return (
        "Use sk.DTSystem or sk.CTSystem for matrices A, B, C, D, control.tf for polynomials, and "
        "sk.nonlinearity for a range of slopes."
    )
