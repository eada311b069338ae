"""Read measured records and frequency responses from files and DataFrames."""

from .columns import Column, Columns
from .read import Record, index_period, period_of, read_dataframe, read_file
from .response import read_response
from .sampling import UnevenTimesError

__all__ = [
    "Column",
    "Columns",
    "Record",
    "UnevenTimesError",
    "index_period",
    "period_of",
    "read_dataframe",
    "read_file",
    "read_response",
]
