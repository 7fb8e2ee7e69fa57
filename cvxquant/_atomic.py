"""Write files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path


def write(contents: Mapping[Path, bytes], overwrite: bool = True) -> None:
    """Write each path's bytes. No file is replaced until a draft of every one is complete.

    Unless `overwrite`, a name that is taken is refused, even if another writer races for it.
    """
    drafts = {path: path.with_name(f".cvxquant-{secrets.token_hex(6)}") for path in contents}
    try:
        for path, draft in drafts.items():
            _write_to_disk(draft, contents[path])
            if overwrite and path.exists():
                shutil.copymode(path, draft)
        for path, draft in drafts.items():
            if overwrite or not _linked(draft, path):
                draft.replace(path)
    except OSError as error:
        # Name the file that the user asked for, and not its draft.
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _write_to_disk(path: Path, content: bytes) -> None:
    """Create a file, and wait until it would survive a crash."""
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _linked(draft: Path, path: Path) -> bool:
    """Give the draft a name that must be free. False if the file system has no hard links."""
    try:
        os.link(draft, path)
    except OSError:
        if path.exists():
            raise
        return False
    return True
