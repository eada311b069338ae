"""Load the variables of .mat, .npz and .npy files, without unpickling."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy
from scipy.io import loadmat

from ..._common import Array
from ..columns import Request, Table
from ..limits import check_size, reading
from ..variables import Stored, flatten, variables_table

_MAT_HEADER = 128  # bytes, by the format
_MAT_COMPRESSED = 15  # the format's type of a zipped element
_BLOCK = 2**14  # deflate unpacks this to 17 MB at most


def numpy_table(file: Path, request: Request) -> Table:
    """Open an .npz archive or a single .npy array."""
    with file.open("rb") as stream:
        single = stream.read(6) == b"\x93NUMPY"
    if single:
        check_size(file.stat().st_size)
        with reading("NumPy array of numbers"):
            contents = {"data": np.load(file, allow_pickle=False)}
    else:
        with reading("NumPy archive"), zipfile.ZipFile(file) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            contents = {name[:-4]: _member(file, archive, name) for name in members}
    return variables_table(flatten(contents), request)


def _member(file: Path, archive: zipfile.ZipFile, name: str) -> Array | Stored | None:
    def read() -> Array:
        with reading("NumPy archive"), np.load(file, allow_pickle=False) as reopened:
            return reopened[name[:-4]]

    with archive.open(name) as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = header(stream)
    stored = Stored(shape, dtype, read)
    return None if dtype.hasobject else stored.load() if dtype.names else stored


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
