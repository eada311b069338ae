"""Read measured records and frequency responses from files and DataFrames."""

from .read import Record, index_period, read_dataframe, read_file
from .request import Column, Columns
from .response import read_response

__all__ = [
    "Column",
    "Columns",
    "Record",
    "index_period",
    "read_dataframe",
    "read_file",
    "read_response",
]
