"""Write files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path


def write(contents: Mapping[Path, bytes], overwrite: bool = True) -> None:
    """No file is replaced until every one is complete beside it.

    Unless `overwrite`, a name that is taken is refused, even if another writer races for it.
    """
    drafts = {path: path.with_name(f".cvxquant-{secrets.token_hex(6)}") for path in contents}
    try:
        for path, draft in drafts.items():
            with draft.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
            if overwrite and path.exists():
                shutil.copymode(path, draft)
        for path, draft in drafts.items():
            if overwrite or not _linked(draft, path):
                draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _linked(draft: Path, path: Path) -> bool:
    """Give the draft a name that must be free. False if the file system has no hard links."""
    try:
        os.link(draft, path)
    except OSError:
        if path.exists():
            raise
        return False
    return True
