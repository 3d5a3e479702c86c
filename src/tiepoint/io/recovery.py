"""Unsaved work, in the user's data folder."""

import os
from pathlib import Path

import platformdirs
import psutil

from tiepoint.io.project import SUFFIX

_MOST_KEPT = 20


def autosave_folder() -> Path:
    return (
        Path(os.getenv("TIEPOINT_DATA_DIR") or platformdirs.user_data_dir("tiepoint")) / "autosave"
    )


def autosave_path(name: str) -> Path:
    return autosave_folder() / f"{_owner(os.getpid())}_{name}{SUFFIX}"


def abandoned() -> list[Path]:
    """The autosaves of programs that no longer run, newest first. Deletes the very oldest."""
    paths = [path for path in autosave_folder().glob(f"*_*{SUFFIX}") if not _is_in_use(path)]
    paths.sort(key=lambda path: -path.stat().st_mtime)
    for path in paths[_MOST_KEPT:]:
        path.unlink(missing_ok=True)
    return paths[:_MOST_KEPT]


def _owner(pid: int) -> str:
    """A process's number alone would be given out again."""
    return f"{pid}-{psutil.Process(pid).create_time():.0f}"


def _is_in_use(path: Path) -> bool:
    owner = path.name.partition("_")[0]
    try:
        pid = int(owner.partition("-")[0])
        return _owner(pid) == owner and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except (ValueError, psutil.Error):
        return False
