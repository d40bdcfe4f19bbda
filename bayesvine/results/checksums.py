"""The checksum at the end of a saved fit.

It follows the netCDF content, where other programs ignore it. It covers every byte, and is checked
before HDF5 reads any. HDF5's own checksums leave out the indexes of arrays, and a damaged index
gives NaN in place of the draws. Other damage can send HDF5 into an endless loop.
"""

import hashlib
import os
from typing import BinaryIO

_MARK = b"bayesvine sha256"
_LENGTH = len(_MARK) + hashlib.sha256().digest_size
_BLOCK = 2**20
# Where HDF5's superblock records the length of the content, by the superblock's version.
_PLACE_OF_LENGTH = {b"\0": 40, b"\1": 44, b"\2": 28, b"\3": 28}


def ending(content: bytes | memoryview) -> bytes:
    """Return what to write after the content."""
    return _MARK + hashlib.sha256(content).digest()


def is_damaged(file: BinaryIO) -> bool:
    """Return whether a file has a checksum that it fails. Formats 1 and 2 have none."""
    length = file.seek(0, os.SEEK_END) - _LENGTH
    if length <= 0:
        return False
    file.seek(length)
    stored = file.read()
    file.seek(0)
    if not stored.startswith(_MARK):  # It may be the mark itself that was damaged.
        return _recorded_length(file.read(64)) == length
    found = hashlib.sha256()
    for start in range(0, length, _BLOCK):
        found.update(file.read(min(_BLOCK, length - start)))
    return _MARK + found.digest() != stored


def _recorded_length(superblock: bytes) -> int | None:
    place = _PLACE_OF_LENGTH.get(superblock[8:9])
    return None if place is None else int.from_bytes(superblock[place : place + 8], "little")
