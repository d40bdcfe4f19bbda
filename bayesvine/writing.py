"""The one way in which files are written, so that a failure never damages an existing file."""

import errno
import os
import shutil
import stat
import uuid
from contextlib import suppress
from pathlib import Path

_NO_ROOM = "The disk may be full, or a quota reached; free some space, or choose another folder."
_ADVICE = {
    errno.ENOSPC: _NO_ROOM,
    errno.EDQUOT: _NO_ROOM,
    errno.EFBIG: "The disk or this process has a limit on a file's size; choose another place.",
    errno.ENOENT: "Check that its folder exists.",
}


def write_file(
    path: str | os.PathLike, *parts: bytes | memoryview, even_if_read_only: bool = False
) -> None:
    """Write the parts to a file, or raise an `OSError` and leave any earlier file as it was.

    A link is followed. An earlier file keeps its permissions, its owner and its other names.
    """
    path = Path(path).expanduser()
    try:
        earlier = path.stat() if path.exists() else None
        if earlier and not stat.S_ISREG(earlier.st_mode):  # a pipe or a device has nothing to keep
            with path.open("wb") as stream:
                stream.writelines(parts)
            return
        is_read_only = earlier is not None and not os.access(path, os.W_OK)
        if is_read_only and not even_if_read_only:
            raise PermissionError(errno.EACCES, "The file is read-only")
        target = Path(os.path.realpath(path))
        if earlier is None or is_read_only:
            _replace(target, parts, earlier)
        elif earlier.st_nlink > 1 or not _is_ours(earlier) or not _replaced(target, parts, earlier):
            _overwrite(target, parts)
    except OSError as error:
        kept = " The earlier file is unchanged." * os.path.isfile(path)
        advice = _ADVICE.get(error.errno or 0, "Choose another name or folder.")
        message = f"cannot write {path}: {error.strerror or error}.{kept} {advice}"
        raise type(error)(*filter(None, [error.errno, message])) from error


def write_text(path: str | os.PathLike, text: str, encoding: str = "utf-8") -> None:
    """Write text as `write_file` does, with the platform's line endings."""
    write_file(path, text.replace("\n", os.linesep).encode(encoding))


def check_folder(folder: Path) -> None:
    """Raise an `OSError` unless a file can be made in the folder.

    This tries just once. In a protected folder on Windows, `tempfile` would try without end.
    """
    probe = _unused_name(folder)
    os.close(os.open(probe, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
    probe.unlink()


def _unused_name(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.part"


def _is_ours(file: os.stat_result) -> bool:
    """Return whether a new file could be given this file's owner."""
    return not hasattr(os, "geteuid") or os.geteuid() in (0, file.st_uid)


def _replace(target: Path, parts: tuple, earlier: os.stat_result | None) -> None:
    """Write a new file beside the target, and rename it once it is whole."""
    unfinished = _unused_name(target.parent)
    mode = 0o600 if earlier else 0o666  # private data must not be readable even for a moment
    try:
        with open(unfinished, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if earlier:
                with suppress(OSError, AttributeError):  # some disks, and Windows, have no owners
                    os.chown(unfinished, -1, earlier.st_gid)
                    os.chown(unfinished, earlier.st_uid, -1)
                with suppress(OSError):
                    shutil.copystat(target, unfinished)
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(target)
    finally:
        with suppress(OSError):
            unfinished.unlink()


def _replaced(target: Path, parts: tuple, earlier: os.stat_result) -> bool:
    """Try `_replace`, and return False if the folder is protected or the file is a mount point."""
    try:
        _replace(target, parts, earlier)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY):
            return False
        raise
    return True


def _overwrite(target: Path, parts: tuple) -> None:
    """Write into the file itself, and put its content back on a failure.

    The file is not shortened until the end, so it keeps the room that its old content needs.
    """
    content = target.read_bytes()
    file = target.open("r+b")
    try:
        with file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
            file.truncate()
    except BaseException:
        with suppress(OSError), target.open("r+b") as file:
            file.truncate(len(content))
            file.write(content)
        raise
