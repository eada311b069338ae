"""Read a measured input/output record from a file or a DataFrame."""

from .read import index_period, read_dataframe, read_file
from .record import Column, Columns, Record

__all__ = ["Column", "Columns", "Record", "index_period", "read_dataframe", "read_file"]
