"""Writing that leaves either the new file or the earlier one, never a part of either."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tiepoint.errors import RegistrationError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds."""
    target = Path(path).resolve()
    try:
        # A folder lets the draft keep the target's name, from which writers tell the format.
        folder = Path(tempfile.mkdtemp(prefix=".tiepoint-", dir=target.parent))
        try:
            draft = folder / target.name
            yield draft
            draft.replace(target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise RegistrationError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that exists, has room and that you may write to."
        ) from error
