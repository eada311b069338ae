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
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        # A run of equal values takes next to no room until it is read.
        size = sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks)
        check_size(size, rows=metadata.num_rows)
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        parquet = pyarrow.parquet.ParquetFile(
            stream, read_dictionary=list(texts), page_checksum_verification=True
        )
        frame = parquet.read(use_threads=False).to_pandas()
    return frame_table(frame, request)
