"""From the bytes of a text file in any encoding to UTF-8."""

import codecs
import re

from cvxquant.errors import InputError, _warn
from cvxquant.files._advice import needs_option

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"]
_CODE_PAGES += ["cp932", "cp949", "gb18030", "cp950", "mac_roman"]
_STRAY = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, as surrogateescape keeps it


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text, from the given encoding, the one that the file marks, or the likeliest."""
    plain = encoding is None and data.isascii() and 0 not in data[:400]
    if not plain:
        data = _decoded(data, encoding).encode(errors="replace")
    if len(re.findall(b"[\x00-\x08]", data[:2000])) > len(data[:2000]) / 50 + 1:
        raise InputError("the file is not CSV or other text, a workbook, Parquet or Stata data")
    return data


def _decoded(data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding must be one such as 'cp1252', not {encoding!r}") from error
    except UnicodeError as error:
        if encoding or marked:
            raise needs_option(
                f"the file is not {encoding or marked}", ("encoding", ...)
            ) from error
        text = _legacy(data)
    return text.removeprefix("\ufeff")


def _legacy(data: bytes) -> str:
    """Text that is not UTF-8, in the likeliest code page."""
    from charset_normalizer import from_bytes

    text = data.decode("utf-8", "surrogateescape")
    if len(re.findall("[^\x00-\x7f]", text)) > 2 * len(_STRAY.findall(text)):  # UTF-8, edited
        return _STRAY.sub(lambda byte: _western(bytes([ord(byte[0]) - 0xDC00])), text)
    # Digits say nothing of the code page, and would drown the few words that do.
    words = dict.fromkeys(re.findall(rb"[A-Za-z ]*[\x80-\xff][\x40-\xff ]*", data[:1_000_000]))
    guesses = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES)
    # Half-width kana are what other code pages look like when read as Japanese.
    best = next((each for each in guesses if not re.search("[\uff61-\uff9f]", str(each))), None)
    western = any("cp1252" in each.could_be_from_charset for each in guesses)
    if best is None or western or not re.search(rb"[\x80-\xff]{3}", data):
        return _western(data)
    _warn(f"the file was read as {best.encoding}, a guess; if text looks wrong, give its encoding")
    return data.decode(best.encoding, "replace")


def _western(data: bytes) -> str:
    return data.decode("cp1252", "replace")
