"""Load the variables of .mat, .npz and .npy files, without unpickling."""

import struct
import zlib
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np
from scipy.io import loadmat

from .._common import Array
from .limits import check_size, check_zip, reading
from .request import Request, Table
from .structs import flatten
from .variables import variables_table

_MAT_HEADER = 128
_MAT_COMPRESSED = 15
_BLOCK = 2**14  # deflate unpacks this to 17 MB at most


def numpy_table(file: Path, request: Request) -> Table:
    """Open an .npz archive or a single .npy array."""
    with file.open("rb") as stream:
        single = stream.read(6) == b"\x93NUMPY"
    if single:
        with reading("NumPy array of numbers"):
            contents = {"data": np.load(file, allow_pickle=False)}
    else:
        check_zip(file, "NumPy archive")
        with reading("NumPy archive"), np.load(file, allow_pickle=False) as archive:
            contents = {name: _unless_pickled(archive, name) for name in archive.files}
    return variables_table(flatten(contents), request)


def _unless_pickled(archive: np.lib.npyio.NpzFile, name: str) -> Array | None:
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def mat_table(file: Path, request: Request) -> Table:
    """Open a MAT-file of version 7 or older."""
    with reading("MAT-file"), file.open("rb") as stream:
        for size in accumulate(_unpacked_blocks(stream)):
            check_size(size)
        stream.seek(0)
        contents = {name: value for name, value in loadmat(stream).items() if name[:2] != "__"}
    return variables_table(flatten(contents), request)


def _unpacked_blocks(stream: BinaryIO) -> Iterator[int]:
    """Yield the sizes that a MAT-file unpacks to, block by block, keeping none of the data."""
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_MAT_HEADER)[-2:])
    while order and len(tag := stream.read(8)) == 8:  # version 4 has no header or compression
        kind, size = struct.unpack(f"{order}II", tag)
        if kind != _MAT_COMPRESSED:
            start = stream.tell()
            yield min(size, stream.seek(0, 2) - start)  # a damaged tag may state any size
            stream.seek(start + size)
            continue
        inflater = zlib.decompressobj()
        while block := stream.read(min(size, _BLOCK)):
            size -= len(block)
            yield len(inflater.decompress(block))
