"""The hidden folder in which a file is written before it takes its place."""

import hashlib
import os
import platform
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

EARLIER = ".earlier"  # The ending of a folder that has been set aside for its replacement.
_PREFIX = ".tiepoint-"
_OWNER = re.compile(rf"{re.escape(_PREFIX)}([0-9a-f]{{8}})-(\d+)-")
# Whether another computer's write still runs can only be told from how long it has been idle.
_IDLE_SECONDS = 24 * 3600


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Its name says which process owns it, so that the next write can clear it after a kill."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError, psutil.Error):  # It may be another user's, or just have gone.
            if folder.is_dir() and not folder.is_symlink() and _is_abandoned(folder):
                _clear(folder)
    folder = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{_computer()}-{os.getpid()}-", dir=parent))
    try:
        yield folder
    finally:
        _clear(folder)


def _clear(folder: Path) -> None:
    for earlier in folder.glob(f"*{EARLIER}"):
        # The write ended between setting the earlier result aside and moving the new one in.
        if not (target := folder.with_name(earlier.name.removesuffix(EARLIER))).exists():
            earlier.rename(target)
    shutil.rmtree(folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    owner = _OWNER.match(folder.name)
    if owner and owner[1] == _computer():
        process = int(owner[2])
        if not psutil.pid_exists(process) or psutil.Process(process).status() == "zombie":
            return True
    long_ago = time.time() - _IDLE_SECONDS
    return folder.stat().st_mtime < long_ago and all(
        each.lstat().st_mtime < long_ago for each in folder.rglob("*")
    )


def _computer() -> str:
    """Tells apart computers and containers on one drive, as each numbers its own processes."""
    namespace = Path("/proc/self/ns/pid")
    words = f"{platform.node()} {namespace.readlink() if namespace.is_symlink() else ''}"
    return hashlib.sha256(words.encode()).hexdigest()[:8]
