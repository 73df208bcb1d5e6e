"""Checksums of a whole Parquet file, kept in its footer.

Parquet's own checksums cover only the values in each page, and not the pages' headers or the footer,
which holds the metadata. Ours are an entry of the footer that other readers ignore: one CRC-32 of the
footer, which is quick to check, and one of everything before it. A file without the entry passes.
"""

import os
import zlib
from typing import BinaryIO

_LABEL = b"lloydsctl crc32 of the pages and the footer: "
# A writer adds this to a file's key-value metadata, for `fill_checksums` to write into.
BLANK_CHECKSUMS = {b"lloydsctl.checksums": _LABEL + b"-" * 16}
_BLOCK_BYTES = 2**20


def fill_checksums(file: BinaryIO) -> None:
    """Write the checksums into a finished Parquet file that holds BLANK_CHECKSUMS."""
    start, footer = _footer(file)
    place = footer.rindex(_LABEL) + len(_LABEL)
    of_pages = _of_pages(file, start)
    file.seek(start + place)
    file.write(of_pages + _of_footer(footer, place, of_pages))


def verify_checksums(file: BinaryIO, with_pages: bool) -> None:
    """Raise ValueError if the footer has changed since it was written or, `with_pages`, any other byte."""
    start, footer = _footer(file)
    if _LABEL not in footer:
        return
    place = footer.rindex(_LABEL) + len(_LABEL)
    of_pages, of_footer = footer[place : place + 8], footer[place + 8 : place + 16]
    if of_footer != _of_footer(footer, place, of_pages):
        raise ValueError("its metadata do not match their checksum")
    if with_pages and of_pages != _of_pages(file, start):
        raise ValueError("its rows do not match their checksum")


def _footer(file: BinaryIO) -> tuple[int, bytes]:
    """Where the footer starts, and the bytes from there on. The last eight are its length and `PAR1`."""
    end = file.seek(max(file.seek(0, os.SEEK_END) - 8, 0))
    start = end - int.from_bytes(file.read(4), "little")
    if file.read() != b"PAR1" or start < 0:
        raise ValueError("it is cut short, or is no Parquet file")
    return file.seek(start), file.read()


def _of_footer(footer: bytes, place: int, of_pages: bytes) -> bytes:
    return b"%08x" % zlib.crc32(footer[:place] + of_pages + footer[place + 16 :])


def _of_pages(file: BinaryIO, end: int) -> bytes:
    checksum = 0
    for start in range(0, end, _BLOCK_BYTES):
        file.seek(start)
        checksum = zlib.crc32(file.read(min(_BLOCK_BYTES, end - start)), checksum)
    return b"%08x" % checksum
