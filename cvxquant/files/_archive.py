"""Take a file out of its compression or its archive."""

import bz2
import copy
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable

import pyarrow as pa

from cvxquant.errors import InputError
from cvxquant.files._advice import needs_option
from cvxquant.files._cells import position_of_name
from cvxquant.files._limit import ExpansionLimit

# The first bytes of each format, as a pattern, and what opens it as a decompressing stream.
_COMPRESSIONS: dict[bytes, Callable[[bytes], io.BufferedIOBase]] = {
    rb"\x1f\x8b": lambda data: gzip.GzipFile(fileobj=io.BytesIO(data)),
    rb"BZh\d1AY": lambda data: bz2.BZ2File(io.BytesIO(data)),
    rb"\xfd7zXZ": lambda data: lzma.LZMAFile(io.BytesIO(data)),  # noqa: SIM115
    rb"\x28\xb5\x2f\xfd": lambda data: pa.input_stream(pa.py_buffer(data), "zstd"),
}
# What the decompressors raise for a damaged or an encrypted file.
DECOMPRESSION_ERRORS = (
    OSError, EOFError, RuntimeError, ValueError,
    lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip
_TAR_SIGNATURE_OFFSET = 257  # in the header of a POSIX tar archive
_TAR_SIGNATURES = (b"ustar\0", b"ustar ")
# A zip archive with one of these members is an Excel or an OpenDocument workbook.
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
_HIDDEN_OR_FOLDER = re.compile(r"(.*/)?(__MACOSX/.*|\.[^./][^/]*)|.*/")
_DOCUMENT = re.compile(
    r"(.*[/_ -])?(read.?me|licen[cs]e|citation|codebook|metadat)[^/]*"
    r"|.*\.(pdf|docx?|rtf|md|html?|xml|json|ya?ml|png|jpe?g)",
    re.IGNORECASE,
)
_MOST_SUGGESTED = 12  # members in one message
_REMEDY = "unpack it first"


def unpacked(data: bytes, member: str | None, limit: ExpansionLimit) -> bytes:
    """Return the bytes of the table, without compression.

    Of an archive, that is `member`, or by default its only file that is not a document.
    """
    try:
        data = _decompressed(data, limit)
        content = _archive_member(data, member, limit)
        if content is not None:
            return _decompressed(content, limit)
    except InputError:
        raise
    except DECOMPRESSION_ERRORS as error:
        raise InputError(f"the file cannot be decompressed: {error}") from error
    if member is not None:
        raise InputError(f"member is {member!r}, but the file is not a zip or tar archive")
    return data


def open_zip_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> io.BufferedIOBase:
    """Open a member as a stream that runs to its true end, whatever size the archive states."""
    entry = copy.copy(entry)
    entry.file_size = sys.maxsize
    if entry.compress_type != zipfile.ZIP_BZIP2:
        return archive.open(entry)  # type: ignore[return-value]
    # zipfile expands bzip2 without a bound, so it only hands over the compressed bytes. They have
    # checksums of their own.
    entry.compress_type = zipfile.ZIP_STORED
    del entry.CRC
    return bz2.BZ2File(archive.open(entry))


def _decompressed(data: bytes, limit: ExpansionLimit) -> bytes:
    """Undo one layer of compression, if there is any."""
    for signature, open_stream in _COMPRESSIONS.items():
        if re.match(signature, data):
            with open_stream(data) as stream:
                return limit.read(stream, _REMEDY)
    return data


def _archive_member(data: bytes, member: str | None, limit: ExpansionLimit) -> bytes | None:
    """Return the chosen file of a zip or tar archive; None for a workbook or any other file."""
    if data.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(data)):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not _WORKBOOK_MEMBERS.isdisjoint(archive.namelist()):
                return None
            entry = archive.getinfo(_chosen_member(archive.namelist(), member))
            with open_zip_member(archive, entry) as stream:
                return limit.read(stream, _REMEDY)
    if _is_tar(data):
        with tarfile.open(fileobj=io.BytesIO(data)) as tar:
            names = [entry.name for entry in tar if entry.isfile()]
            file = tar.extractfile(_chosen_member(names, member))
            # A sparse member can be far larger than its archive.
            return b"" if file is None else limit.read(file, _REMEDY)
    return None


def _is_tar(data: bytes) -> bool:
    # Text may hold the word at that place too, but not the zeros that pad a header.
    has_padding = 0 in data[:_TAR_SIGNATURE_OFFSET]
    return has_padding and data.startswith(_TAR_SIGNATURES, _TAR_SIGNATURE_OFFSET)


def _chosen_member(names: list[str], member: str | None) -> str:
    """Return the name of the file to read, among those of an archive."""
    names = [name for name in names if not _HIDDEN_OR_FOLDER.fullmatch(name)]
    if member is not None:
        return names[position_of_name(member, names, "member")]
    tables = [name for name in names if not _DOCUMENT.fullmatch(name)] or names
    if not tables:
        raise InputError("the archive is empty")
    if len(tables) > 1:
        choices = [("member", name) for name in tables[:_MOST_SUGGESTED]]
        raise needs_option(f"the archive holds {len(tables):,} files", *choices)
    return tables[0]
