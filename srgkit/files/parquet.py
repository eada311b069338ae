"""Load a Parquet file."""

from pathlib import Path

import pyarrow.parquet

from .frames import frame_table
from .limits import check_size, reading
from .request import Request, Table


def parquet_table(file: Path, request: Request) -> Table:
    """Open a Parquet file as the DataFrame that it holds."""
    with reading("Parquet file"), file.open("rb") as stream:
        metadata = pyarrow.parquet.read_metadata(stream)
        # The columns' own metadata are left alone: where they are damaged, pyarrow aborts Python.
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), rows=metadata.num_rows)
        check_size(8 * metadata.num_rows * metadata.num_columns)  # equal values pack to nothing
        texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
        parquet = pyarrow.parquet.ParquetFile(
            stream, read_dictionary=texts, page_checksum_verification=True
        )
        frame = parquet.read(use_threads=False).to_pandas()
    return frame_table(frame, request)
