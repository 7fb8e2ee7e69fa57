"""Take a file out of its compression or its archive."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable

import pyarrow as pa

from cvxquant.errors import InputError
from cvxquant.files._advice import needs_option
from cvxquant.files._cells import find

_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
    rb"\x28\xb5\x2f\xfd": lambda data: pa.input_stream(pa.py_buffer(data), "zstd").read(),
}
_FAULTS = (
    OSError, EOFError, RuntimeError, ValueError,
    lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_HIDDEN = re.compile(r"(.*/)?(__MACOSX/.*|\.[^./][^/]*)|.*/")
_DOCUMENT = re.compile(
    r"(.*[/_ -])?(read.?me|licen[cs]e|citation|codebook|metadat)[^/]*"
    r"|.*\.(pdf|docx?|rtf|md|html?|xml|json|ya?ml|png|jpe?g)",
    re.IGNORECASE,
)


def unpacked(data: bytes, member: str | None) -> bytes:
    """The bytes of the table: `member` of an archive, or its only file that is not a document."""
    try:
        data = _decompressed(data)
        if data.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(data)):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    return _decompressed(archive.read(_chosen(archive.namelist(), member)))
        elif data[257:263] in (b"ustar\0", b"ustar ") and 0 in data[:257]:
            with tarfile.open(fileobj=io.BytesIO(data)) as tar:
                file = tar.extractfile(_chosen([v.name for v in tar if v.isfile()], member))
                return _decompressed(file.read() if file else b"")
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"the file cannot be decompressed: {error}") from error
    if member is not None:
        raise InputError(f"member is {member!r}, but the file is not a zip or tar archive")
    return data


def _decompressed(data: bytes) -> bytes:
    return next((undo(data) for mark, undo in _COMPRESSIONS.items() if re.match(mark, data)), data)


def _chosen(names: list[str], member: str | None) -> str:
    names = [name for name in names if not _HIDDEN.fullmatch(name)]
    if member is not None:
        return names[find(member, names, "member")]
    tables = [name for name in names if not _DOCUMENT.fullmatch(name)] or names
    if not tables:
        raise InputError("the archive is empty")
    if len(tables) > 1:
        choices = [("member", name) for name in tables[:12]]
        raise needs_option(f"the archive holds {len(tables):,} files", *choices)
    return tables[0]
