"""Opening text files in any Unicode encoding, gzipped or not."""

import codecs
import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

GZIP = b"\x1f\x8b"  #: the first bytes of a gzipped file
# Editors and spreadsheets put these in place of plain characters.
_TO_ASCII = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\x1a": "", "\ufeff": "", "\u200b": ""}
)


@contextmanager
def opened(path: Path) -> Iterator[IO[str]]:
    """Open a text file. A byte that is not valid in its encoding becomes U+FFFD."""
    with open(path, "rb") as raw:
        binary: IO[bytes] = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == GZIP else raw  # type: ignore[assignment]
        encoding = _encoding(binary.read(4))
        binary.seek(0)
        with io.TextIOWrapper(binary, encoding, errors="replace") as text:
            yield text


def plain(text: str) -> str:
    """Return the text with typographic minus signs and blanks replaced by plain ones."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_TO_ASCII)


def _encoding(head: bytes) -> str:
    """Return the encoding, from a byte-order mark or from the NULs of UTF-16.

    No codec of Python's tells UTF-8, UTF-16 and UTF-32 apart. A detector of code pages is not
    needed, because they all agree on digits.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in head[:2]:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"  # other code pages differ only in the comments
