"""Write a file so that a failure loses nothing, and an existing file keeps its identity."""

import os
import shutil
import stat
import uuid
from contextlib import suppress
from pathlib import Path


def _write(path: Path, content: bytes, mode: str) -> None:
    with path.open(mode) as file:
        file.write(content)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


def _takes_identity(draft: Path, target: Path) -> bool:
    """Give the empty draft the target's owner and permissions, if a rename can then stand in."""
    known = target.stat()
    try:
        if hasattr(os, "chown"):
            os.chown(draft, known.st_uid, known.st_gid)
        shutil.copystat(target, draft)
    except PermissionError:
        return False
    return known.st_nlink == 1


def _replace(target: Path, content: bytes) -> None:
    exists = target.exists()
    if exists:
        os.close(os.open(target, os.O_WRONLY))  # a rename would pass over a read-only file
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.touch(0o600 if exists else 0o666, exist_ok=False)
        renames = not exists or _takes_identity(draft, target)
        _write(draft, content, "wb")
        if renames:
            os.replace(draft, target)
            return
    finally:
        draft.unlink(missing_ok=True)
    # Hard links share one file, which must be overwritten. The draft showed that there is room.
    earlier = target.read_bytes()
    try:
        _write(target, content, "r+b")
    except BaseException:
        with suppress(OSError):
            _write(target, earlier, "r+b")
        raise


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write all of ``content`` or nothing. Permissions, symbolic links and hard links are kept."""
    given = Path(path)
    try:
        if given.exists() and not stat.S_ISREG(given.stat().st_mode):
            given.write_bytes(content)  # a pipe or a device
        else:
            _replace(Path(os.path.realpath(given)), content)
    except OSError as error:
        error.filename, error.filename2 = str(given), None
        raise
