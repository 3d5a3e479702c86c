"""Writing that leaves either the new file or the earlier one, never a part of either."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tiepoint.errors import RegistrationError

PathLike = str | os.PathLike[str]
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds."""
    target = Path(path).resolve()
    if target.is_dir() and any(target.iterdir()) and not is_zarr(target):
        raise RegistrationError(f"{path} is a folder that holds other files. Choose another name.")
    try:
        # A folder lets the draft keep the target's name, from which writers tell the format.
        folder = Path(tempfile.mkdtemp(prefix=".tiepoint-", dir=target.parent))
        try:
            draft = folder / target.name
            yield draft
            _swap(draft, target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise RegistrationError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that exists, has room and that you may write to."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")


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
    if not (draft.is_dir() and target.is_dir()):
        draft.replace(target)
        return
    # No system swaps two folders in one step.
    earlier = target.rename(draft.with_name(f"{draft.name}.earlier"))
    try:
        draft.rename(target)
    except BaseException:
        earlier.rename(target)
        raise
