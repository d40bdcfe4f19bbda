"""The disk cache of compiled code. Deleting it costs only the time to compile again."""

import contextlib
import hashlib
import logging
import os
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

_log = logging.getLogger("bayesvine")


@cache
def directory() -> Path:
    """`BAYESVINE_CACHE`, or the user's cache folder; a temporary one if that is read-only."""
    path = Path(os.environ.get("BAYESVINE_CACHE") or platformdirs.user_cache_dir("bayesvine"))
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        _log.warning(f"Cannot keep compiled code in {path} ({error}); set BAYESVINE_CACHE.")
        with contextlib.suppress(OSError):  # that disk may be full too
            return Path(tempfile.mkdtemp(prefix="bayesvine-"))
    return path


def digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:24]


@cache
def package_digest() -> str:
    """Return a hash of all the package's source."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return digest(*(path.read_text(encoding="utf-8") for path in sources))


def read(name: str, folder: Path | None = None) -> bytes | None:
    """What `write` stored, or None if it is absent or damaged."""
    try:
        stored = ((folder or directory()) / name).read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def write(name: str, content: bytes, folder: Path | None = None) -> None:
    # A half-written file fails its checksum, and a full disk only means doing the work again.
    with contextlib.suppress(OSError):
        ((folder or directory()) / name).write_bytes(hashlib.sha256(content).digest() + content)


@cache
def announce_compilation() -> None:
    """Say, once a process, why a first use is slow."""
    _log.warning(
        "Compiling the kernels that this task needs and the cache lacks. That takes under a minute."
    )
