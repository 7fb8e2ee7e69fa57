"""The container: an uncompressed zip of one JSON document, its arrays, and their checksum.

Nothing in a member is parsed before the checksum matches, and each step first asks for the memory
that it could take.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cvxquant import _memory
from cvxquant.errors import InputError

FORMAT = "cvxquant fit"
VERSION = 2

_DOCUMENT = "cvxquant.json"
_CHECKSUM = "sha256.txt"

# From the zip specification: how a member starts, where its name does, and how its entry in the
# directory starts.
_MEMBER_SIGNATURE = b"PK\x03\x04"
_NAME_OFFSET = 30
_ENTRY_SIGNATURE = b"PK\x01\x02"

# The file, its members, the arrays read from them, and the fit's sorted copies of those.
_COPIES_OF_FILE = 4
# Rounded up from what Python takes for a member's `ZipInfo` and the header of its array.
_BYTES_PER_MEMBER = 1000
# Rounded up from an empty dict or list in the parsed document, and again in its decoded copy.
_BYTES_PER_JSON_VALUE = 200
# One wide character makes a whole string take four bytes for each, as text and once parsed.
_BYTES_PER_JSON_CHARACTER = 8
# Each JSON value or key but the outermost comes after one of these.
_JSON_SEPARATORS = (b"[", b"{", b",", b":")

# numpy's kinds for flags, integers, floats, dates and durations.
ARRAY_KINDS = "biufMm"

_TOO_LARGE = "the file is too large for it"


class Contents(NamedTuple):
    """What a file holds: the parsed document, the arrays by member, and the format's version."""

    document: dict[str, Any]
    arrays: dict[str, np.ndarray]
    version: int


def is_saved_fit(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a saved fit, whole or not."""
    first_name = start[_NAME_OFFSET:]
    return start.startswith(_MEMBER_SIGNATURE) and first_name.startswith(_DOCUMENT.encode())


def read(path: Path) -> bytes:
    """The file's content, if there is the memory to load it."""
    _memory.require(_COPIES_OF_FILE * path.stat().st_size, f"loading {path}", _TOO_LARGE)
    return path.read_bytes()


def pack(document: Mapping[str, object], arrays: Mapping[str, np.ndarray]) -> bytes:
    """The content of a file with this document, and these arrays by the names of their members."""
    whole = {"format": FORMAT, "version": VERSION, **document}
    members = {_DOCUMENT: json.dumps(whole, indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        member = io.BytesIO()
        np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)
        members[name] = member.getvalue()
    members[_CHECKSUM] = _checksum(members)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return content.getvalue()


def unpack(content: bytes) -> Contents:
    """What `pack` was given, in this or an earlier version. Any other content is refused."""
    members = _members(content)
    stated_checksum = members.pop(_CHECKSUM, b"").strip()
    if stated_checksum != _checksum(members):
        raise InputError("it was altered after it was saved, for its checksum does not match")
    document = _parsed(members.pop(_DOCUMENT))
    if document.pop("format", None) != FORMAT:
        raise InputError("it is not a saved fit")
    version = document.pop("version", None)
    if type(version) is not int or version < 1:
        raise InputError("its format has no version, so it is not a saved fit")
    if version > VERSION:
        raise InputError(
            f"it has format version {version}, from cvxquant {document.get('written_by')!s:.20}, "
            f"and this one reads up to {VERSION}; upgrade it"
        )
    arrays = {name: _array(member) for name, member in members.items()}
    return Contents(document, arrays, version)


def _members(content: bytes) -> dict[str, bytes]:
    """The zip's members by name. Together they are no larger than `content`."""
    most_members = content.count(_ENTRY_SIGNATURE)
    _memory.require(_BYTES_PER_MEMBER * most_members, "listing its members", _TOO_LARGE)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _DOCUMENT not in archive.namelist():
                raise InputError("it is not a saved fit")
            entries = archive.infolist()
            size = sum(max(entry.file_size, entry.compress_size) for entry in entries)
            if size > len(content) or any(entry.compress_type for entry in entries):
                raise InputError(
                    f"it is compressed or oversized, as no saved fit is: its {len(content):,} "
                    f"bytes would unpack to {size:,}"
                )
            return {entry.filename: archive.read(entry) for entry in entries}
    except InputError:
        raise
    except Exception as error:  # zipfile raises half a dozen kinds
        is_zip = content.startswith(_MEMBER_SIGNATURE)
        cause = "truncated or damaged" if is_zip else "not a saved fit"
        raise InputError(f"it is {cause} ({error})") from error


def _checksum(members: Mapping[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(name.encode() + hashlib.sha256(members[name]).digest())
    return digest.hexdigest().encode()


def _parsed(text: bytes) -> dict[str, Any]:
    """The document, whose Python objects may take fifty times the bytes of its text."""
    most_values = sum(text.count(separator) for separator in _JSON_SEPARATORS)
    size = _BYTES_PER_JSON_VALUE * most_values + _BYTES_PER_JSON_CHARACTER * len(text)
    _memory.require(size, "reading its document", _TOO_LARGE)
    try:
        document = json.loads(text)
    except RecursionError:
        raise InputError("its document is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"its document is not JSON ({error})") from error
    if not isinstance(document, dict):
        raise InputError("it is not a saved fit")
    return document


def _array(member: bytes) -> np.ndarray:
    """The array in a .npy member. numpy's own reader would allocate whatever the header claims."""
    stream = io.BytesIO(member)
    np.lib.format.read_magic(stream)
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    start = stream.tell()
    claimed_bytes = prod(shape) * dtype.itemsize
    if dtype.kind not in ARRAY_KINDS or claimed_bytes != len(member) - start:
        raise InputError("it has an array that does not hold the numbers that it claims")
    flat = np.frombuffer(member, dtype, offset=start).astype(dtype.newbyteorder("="))
    return flat.reshape(shape, order="F" if by_columns else "C")
