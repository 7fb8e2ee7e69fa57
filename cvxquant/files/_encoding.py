"""From the bytes of a text file in any encoding to UTF-8."""

import codecs
import re

from cvxquant.errors import InputError, _warn
from cvxquant.files._advice import needs_option

# UTF-32 is first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256",
    "cp932", "cp949", "gb18030", "cp950", "mac_roman",
]  # fmt: skip
# The first bytes that are searched for each sign. All three are chosen by trial.
_BYTES_FOR_UTF16 = 400
_BYTES_FOR_BINARY = 2000
_BYTES_FOR_CODE_PAGE = 1_000_000
_BYTES_PER_CONTROL_CHARACTER = 50  # a file with more of them is not text
# Decoding with "surrogateescape" keeps a byte that is not UTF-8 as this code point plus the byte.
_ESCAPE_OFFSET = 0xDC00
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_WORDS_BEYOND_ASCII = re.compile(rb"[A-Za-z ]*[\x80-\xff][\x40-\xff ]*")
_HALF_WIDTH_KANA = re.compile("[\uff61-\uff9f]")


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """Return the text in UTF-8, from `encoding`, the one that the file marks, or the likeliest."""
    is_ascii = encoding is None and data.isascii() and 0 not in data[:_BYTES_FOR_UTF16]
    if not is_ascii:
        data = _decoded(data, encoding).encode(errors="replace")
    top = data[:_BYTES_FOR_BINARY]
    control_count = len(re.findall(b"[\x00-\x08]", top))
    if control_count > len(top) / _BYTES_PER_CONTROL_CHARACTER + 1:
        raise InputError("the file is not CSV or other text, a workbook, Parquet or Stata data")
    return data


def _decoded(data: bytes, encoding: str | None) -> str:
    known = encoding or _evident_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding must be one such as 'cp1252', not {encoding!r}") from error
    except UnicodeError as error:
        if known:
            raise needs_option(f"the file is not {known}", ("encoding", ...)) from error
        text = _from_code_page(data)
    return text.removeprefix("\ufeff")


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the many zero bytes of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    top = data[:_BYTES_FOR_UTF16]
    if top.count(0) <= len(top) / 4:  # in UTF-16, half of the bytes of ASCII characters are 0
        return None
    zeros_come_second = top[1::2].count(0) > top[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def _from_code_page(data: bytes) -> str:
    """Decode text that is not valid UTF-8, in the likeliest code page."""
    text = data.decode("utf-8", "surrogateescape")
    beyond_ascii = len(re.findall("[^\x00-\x7f]", text))
    if beyond_ascii > 2 * len(_ESCAPED_BYTE.findall(text)):
        # Mostly UTF-8, as when a few lines were added in another editor.
        return _ESCAPED_BYTE.sub(_as_western_letter, text)
    code_page = _guess_code_page(data)
    if code_page is None:
        return _from_western(data)
    _warn(f"the file was read as {code_page}, a guess; if text looks wrong, give its encoding")
    return data.decode(code_page, "replace")


def _guess_code_page(data: bytes) -> str | None:
    """Return the likeliest code page, or None if nothing speaks against Windows-1252."""
    from charset_normalizer import from_bytes

    # Digits say nothing of the code page, and would drown the few words that do.
    words = dict.fromkeys(_WORDS_BEYOND_ASCII.findall(data[:_BYTES_FOR_CODE_PAGE]))
    guesses = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES)
    could_be_western = any("cp1252" in guess.could_be_from_charset for guess in guesses)
    # Western words seldom have three accented letters in a row.
    if could_be_western or not re.search(rb"[\x80-\xff]{3}", data):
        return None
    # Half-width kana are what other code pages look like when read as Japanese.
    plausible = (guess.encoding for guess in guesses if not _HALF_WIDTH_KANA.search(str(guess)))
    return next(plausible, None)


def _as_western_letter(escaped: re.Match[str]) -> str:
    return _from_western(bytes([ord(escaped[0]) - _ESCAPE_OFFSET]))


def _from_western(data: bytes) -> str:
    return data.decode("cp1252", "replace")
