"""The disk cache of compiled code. Deleting it costs only the time to compile again."""

import hashlib
import logging
import os
import stat
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from bayesvine.writing import check_folder, write_file

_log = logging.getLogger("bayesvine")
_IMPORTED_AT = time.time()


@cache
def directory() -> Path | None:
    """Return the cache's folder: `BAYESVINE_CACHE`, or else the user's cache folder.

    If that cannot be written to, it is `spare_directory`.
    """
    path = Path(os.environ.get("BAYESVINE_CACHE") or platformdirs.user_cache_dir("bayesvine"))
    try:
        path.mkdir(parents=True, exist_ok=True)
        check_folder(path)
    except OSError as error:
        spare = spare_directory()
        instead = f"it goes to {spare}" if spare else "each session compiles it again"
        _log.warning(
            f"Cannot keep compiled code in {path} ({error.strerror}), so {instead}. "
            "To choose a folder, set BAYESVINE_CACHE."
        )
        return spare
    return path


def spare_directory() -> Path | None:
    """Return this user's folder among the temporary files, which all their processes share.

    Its files are run as code. So there is none if another user owns it or could write to it.
    """
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows, each user has their own
    with suppress(OSError):
        path = Path(tempfile.gettempdir()) / f"bayesvine-cache-{user or 0}"
        path.mkdir(mode=0o700, exist_ok=True)
        found = path.lstat()
        is_private = found.st_uid == user and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if stat.S_ISDIR(found.st_mode) and (user is None or is_private):
            check_folder(path)
            return path
    return None


def digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:24]


def source_of(file: Path) -> str:
    """Return the text of one of the package's files, for the key of something that is cached.

    After an upgrade in mid-session, this process may be running the file's earlier text. What it
    compiles must not be stored under the new text, so the key is then marked as its own.
    """
    text = file.read_text(encoding="utf-8")
    is_newer = _IMPORTED_AT < file.stat().st_mtime <= time.time()
    return f"{text}\n# as imported at {_IMPORTED_AT}" if is_newer else text


@cache
def package_digest() -> str:
    """Return a hash of all the package's source."""
    return digest(*map(source_of, sorted(Path(__file__).parents[1].rglob("*.py"))))


def read(name: str, folder: Path | None = None) -> bytes | None:
    """Return what `write` stored under this name, or None if it is absent or damaged."""
    stored = b""
    if folder := folder or directory():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def write(name: str, content: bytes, folder: Path | None = None) -> OSError | None:
    """Store the content after a checksum. A failure is returned, as it only means more work."""
    try:
        if folder := folder or directory():
            write_file(folder / name, hashlib.sha256(content).digest(), content)
    except OSError as error:
        return error
    return None


@cache
def announce_compilation() -> None:
    """Tell the user why the first use is slow. This logs only once in each process."""
    _log.warning(
        "Compiling code for this task. That takes under a minute, and is cached for later runs."
    )
