"""The container: an uncompressed zip of one JSON document, its arrays, and their checksum."""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from cvxquant import _memory
from cvxquant.errors import InputError

FORMAT, VERSION = "cvxquant fit", 1
_DOCUMENT, _CHECKSUM = "cvxquant.json", "sha256.txt"
_ZIP = b"PK\x03\x04"
_NAME_AT = 30  # in a zip, the first member's name starts at this byte


def is_saved_fit(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a saved fit, whole or not."""
    return start.startswith(_ZIP) and start[_NAME_AT:].startswith(_DOCUMENT.encode())


def pack(document: Mapping[str, object], arrays: Mapping[str, np.ndarray]) -> bytes:
    whole = {"format": FORMAT, "version": VERSION, **document}
    members = {_DOCUMENT: json.dumps(whole, indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        np.lib.format.write_array(buffer := io.BytesIO(), array, (1, 0), allow_pickle=False)
        members[name] = buffer.getvalue()
    members[_CHECKSUM] = _checksum(members)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def unpack(content: bytes) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The document and the arrays. They take no more memory than `content` does."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            if _DOCUMENT not in archive.namelist():
                raise InputError("it is not a saved fit")
            size = sum(max(entry.file_size, entry.compress_size) for entry in entries)
            if size > len(content) or any(entry.compress_type for entry in entries):
                raise InputError(
                    f"it is compressed or oversized, as no saved fit is: its {len(content):,} "
                    f"bytes would unpack to {size:,}"
                )
            members = {entry.filename: archive.read(entry) for entry in entries}
        document = json.loads(members[_DOCUMENT])
        if document["format"] != FORMAT:
            raise InputError("it is not a saved fit")
        if document["version"] > VERSION:
            raise InputError(
                f"it has format version {document['version']}, from cvxquant "
                f"{document.get('written_by')}, and this one reads up to {VERSION}; upgrade it"
            )
    except InputError:
        raise
    except Exception as error:  # zipfile alone has half a dozen kinds
        cause = "truncated or damaged" if content.startswith(_ZIP) else "not a saved fit"
        raise InputError(f"it is {cause} ({error})") from error
    if members.pop(_CHECKSUM, b"").strip() != _checksum(members):
        raise InputError("it was altered after it was saved, for its checksum does not match")
    del members[_DOCUMENT]
    return document, {name: _array(each) for name, each in members.items()}


def read(path: Path) -> bytes:
    _memory.require(4 * path.stat().st_size, f"loading {path}", "the file is too large for it")
    return path.read_bytes()


def _checksum(members: Mapping[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(name.encode() + hashlib.sha256(members[name]).digest())
    return digest.hexdigest().encode()


def _array(content: bytes) -> np.ndarray:
    """Read a .npy member. numpy's own reader would allocate whatever the header claims."""
    np.lib.format.read_magic(buffer := io.BytesIO(content))
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(buffer)
    if dtype.kind not in "biufMm" or prod(shape) * dtype.itemsize != len(content) - buffer.tell():
        raise InputError("it has an array that does not hold the numbers that it claims")
    flat = np.frombuffer(content, dtype, offset=buffer.tell()).astype(dtype.newbyteorder("="))
    return flat.reshape(shape, order="F" if by_columns else "C")
