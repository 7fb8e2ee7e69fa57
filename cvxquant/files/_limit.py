"""The bound on how far a compressed file may expand, so that a small one cannot fill the memory."""

import io
from dataclasses import dataclass
from typing import IO

from cvxquant import _memory
from cvxquant.errors import InputError

# Tables of measurements compress some 3 to 30 times, which leaves a wide margin.
_LARGEST_RATIO = 100
# Bytes that any file may expand to, since a small table of constants compresses far better.
_ALWAYS_ALLOWED = 100_000_000
# Bytes that are read at a time. Deflate expands no more than is asked for, but a zip member in LZMA
# expands this many compressed bytes at once, by a factor of up to about 7,000.
_STEP = 8192
# Bytes between two looks at the free memory, each of which asks the operating system.
_MEMORY_STEP = 50_000_000
BYTES_PER_CELL = 8  # a float, or a pointer to an object


@dataclass(frozen=True)
class ExpansionLimit:
    """The limit for a file of `file_size` bytes. It holds for each layer of compression."""

    file_size: int

    @property
    def allowed(self) -> int:
        """The most bytes that the file may expand to."""
        return max(_LARGEST_RATIO * self.file_size, _ALWAYS_ALLOWED)

    def check(self, size: float, remedy: str) -> None:
        """Refuse to expand to `size` bytes, if that is beyond the limit or the free memory."""
        if size > self.allowed:
            raise InputError(
                f"the file expands to more than {self.allowed / 1e6:,.0f} MB, the limit for one "
                f"of {self.file_size:,} bytes; if you trust it, {remedy}"
            )
        _memory.require(size, "unpacking the file", "use fewer rows or columns")

    def read(self, stream: IO[bytes] | io.BufferedIOBase, remedy: str) -> bytes:
        """Return all that a decompressing stream holds, or refuse it once it passes the limit."""
        content = io.BytesIO()
        next_check = min(_MEMORY_STEP, self.allowed)
        while block := stream.read(_STEP):
            content.write(block)
            if content.tell() > next_check:
                self.check(content.tell(), remedy)
                next_check = min(next_check + _MEMORY_STEP, self.allowed)
        return content.getvalue()
