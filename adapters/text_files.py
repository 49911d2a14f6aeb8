"""Text files, as any editor or spreadsheet may have saved them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from trajcert.core.errors import InputError

# UTF-32 comes first, as its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "cp950"]
_SAMPLE = 1 << 16  # bytes


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


def decode(path: Path, content: bytes) -> str:
    return to_utf8(path, content)[0].decode()


def to_utf8(path: Path, content: bytes) -> tuple[bytes, str | None]:
    """`content` in UTF-8 with Unix line ends, and its code page if that had to be guessed."""
    guess = None
    if (encoding := _evident_encoding(content)) or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise InputError(
                    f"{path}: byte {error.start + 1} is not {error.encoding} text. Save the file as UTF-8."
                ) from error
            guess = _code_page(content)
            text = content.decode(guess, errors="replace")
        # Files that were joined end to end have a mark at each seam.
        content = text.replace("\ufeff", "").encode()
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a\0"), guess  # DOS's end of file, and the padding of a preallocated one


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + 1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(content: bytes) -> str:
    """The guess affects only names and comments: digits are the same in every code page."""
    lines = [line for line in content[:_SAMPLE].splitlines() if not line.isascii()]
    sample = b"\n".join(lines)
    # Lone accents and unit signs are too little for statistics, and are nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
