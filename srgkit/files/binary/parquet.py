"""Load a Parquet file."""

from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.parquet

from ..columns import Request, Table
from ..frames import series_table
from ..limits import check_size, reading

_KIND = "Parquet file"


def parquet_table(file: Path, request: Request) -> Table:
    """Open a Parquet file as the DataFrame that it holds. Only the columns asked for are read."""
    with reading(_KIND), file.open("rb") as stream:
        schema = pyarrow.parquet.read_schema(stream)
        labels = schema.empty_table().to_pandas().columns
        levels = (schema.pandas_metadata or {}).get("index_columns", [])
    fields = [field for field in schema if field.name not in levels]
    index = _frame(file, [field for field in schema if field.name in levels]).index

    def series(k: int) -> pd.Series:
        if pyarrow.types.is_nested(fields[k].type):
            raise ValueError(
                f"The column {fields[k].name!r} is nested ({fields[k].type}). Save each signal as "
                "a column of numbers, or unpack it with pandas and use from_dataframe."
            )
        return _frame(file, [fields[k]]).iloc[:, 0]

    return series_table(labels, index, series, request)


def _frame(file: Path, fields: list[pyarrow.Field]) -> pd.DataFrame:
    names = [field.name for field in fields]
    with reading(_KIND), file.open("rb") as stream:
        metadata = pyarrow.parquet.read_metadata(stream)
        check_size(8 * metadata.num_rows, rows=metadata.num_rows)  # equal values pack to nothing
        texts = [
            column.path
            for column in metadata.schema
            if column.path in names and column.physical_type == "BYTE_ARRAY"
        ]
        if texts:  # the columns' own sizes are left alone: where damaged, pyarrow aborts Python
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            check_size(sum(group.total_byte_size for group in groups))
        parquet = pyarrow.parquet.ParquetFile(
            stream, read_dictionary=texts, page_checksum_verification=True
        )
        return parquet.read(names, use_threads=False).select(names).to_pandas()
