"""Writing that leaves either the new file or the earlier one, never a part of either."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tiepoint.errors import RegistrationError, warn
from tiepoint.io.drafts import EARLIER, draft_folder
from tiepoint.resampling.memory import format_bytes

PathLike = str | os.PathLike[str]
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
# What compression can plausibly save. An output that needs more is refused before it starts.
_BEST_COMPRESSION = 10
_BEST_COMPRESSION_OF_LABELS = 200


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds."""
    target = Path(path).resolve()
    if target.is_dir() and any(target.iterdir()) and not is_zarr(target):
        raise RegistrationError(f"{path} is a folder that holds other files. Choose another name.")
    try:
        # A folder lets the draft keep the target's name, from which writers tell the format.
        with draft_folder(target.parent) as folder:
            draft = folder / target.name
            yield draft
            _swap(draft, target)
    except OSError as error:
        raise RegistrationError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that exists, has room and that you may write to."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")


def require_disk_room(path: PathLike, size: int, *, is_labels: bool = False) -> None:
    """`size` is in bytes before compression."""
    folder = next(each for each in Path(path).resolve().parents if each.exists())
    usage = shutil.disk_usage(folder)
    if size <= usage.free or usage.total == 0:  # Some network drives do not tell.
        return
    facts = (
        f"{Path(path).name} takes {format_bytes(size)} before compression, and its disk has "
        f"{format_bytes(usage.free)} free."
    )
    if size > usage.free * (_BEST_COMPRESSION_OF_LABELS if is_labels else _BEST_COMPRESSION):
        raise RegistrationError(
            f"{facts} Check the pixel sizes, choose a larger pixel size or a smaller extent for "
            "the output, or write to another disk."
        )
    warn(f"{facts} It fits only if it compresses well.")


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in _ZARR_MARKS)


def require_not_input(path: PathLike, inputs: Iterable[PathLike | None]) -> None:
    target = Path(path).resolve()
    for source in (Path(each).resolve() for each in inputs if each is not None):
        is_same = target.exists() and source.exists() and target.samefile(source)
        if is_same or target in source.parents or (source in target.parents and is_zarr(source)):
            raise RegistrationError(
                f"Writing {path} would overwrite an input. Choose another name."
            )


def _swap(draft: Path, target: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
    if target.exists() and target.is_dir() == draft.is_dir():
        _copy_permissions(target, draft)
    if not (draft.is_dir() and target.is_dir()):
        draft.replace(target)
        return
    # No system swaps two folders in one step.
    target.rename(draft.with_name(f"{draft.name}{EARLIER}"))
    draft.rename(target)


def _copy_permissions(source: Path, target: Path) -> None:
    if hasattr(os, "chown"):
        with suppress(OSError):  # Only a member of a group may give it a file.
            os.chown(target, -1, source.stat().st_gid)
    with suppress(OSError):  # Some drives have no permissions.
        shutil.copymode(source, target)
