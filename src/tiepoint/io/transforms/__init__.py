"""Transforms: ours, ITK's and affinder's."""

from pathlib import Path

from tiepoint.errors import RegistrationError
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.transform import Transform, require_transform
from tiepoint.io import formats
from tiepoint.io.atomic import PathLike
from tiepoint.io.reading import existing, reading
from tiepoint.io.transforms import field
from tiepoint.resampling.execution import Progress


def read_transform(path: PathLike, *, world: str = "lps") -> Transform:
    """Read our transform or project, ITK's .tfm, .mat or .h5, or affinder's matrix.

    A BigWarp project is fitted with its own model and kernel.

    Parameters
    ----------
    path : str or path
        The file. Of ITK's transforms, only linear ones are read.
    world : {"lps", "ras"}
        "ras" if a script placed the images by nibabel's affine.

    Returns
    -------
    Transform
        The map from the moving world to the fixed world, whichever way the file holds it. ITK's
        are in millimetres.

    Examples
    --------
    >>> import tempfile
    >>> from tiepoint import io
    >>> shift = Transform.from_parts(translation=(2000, 0), unit="um")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write_transform(f"{folder}/shift.tfm", shift)
    ...     in_mm = io.read_transform(f"{folder}/shift.tfm")
    >>> in_mm.to_fixed([1, 1])
    array([3., 1.])
    """
    found = existing(path)
    with reading(found, "a transform"):
        if found.name.lower().endswith(field.IMAGE_SUFFIXES):
            raise RegistrationError(
                "Tiepoint writes displacement fields but does not read them. Use the project."
            )
        if (transform := formats.read("transform", found, world=world)) is None:
            raise RegistrationError(
                f"it holds no transform. Use a file from {formats.readable('transform')}."
            )
    return transform


def write_transform(
    path: PathLike,
    transform: Transform,
    *,
    onto: Grid | None = None,
    world: str = "lps",
    progress: Progress | None = None,
) -> None:
    """Write our .json, ITK's .tfm or .mat, or an ITK displacement field.

    Parameters
    ----------
    path : str or path
        .nii, .nii.gz, .mha, .nrrd and .h5 give a field; so does .tfm for a map that bends.
    transform : Transform
        From the moving world to the fixed world. ITK's files get its inverse, in millimetres.
    onto : Grid, optional
        The fixed image's grid, on which a field is sampled. A transform that was fitted on
        layers knows it.
    world : {"lps", "ras"}
        "ras" if a script placed the images by nibabel's affine.
    progress : callable, optional
        Called while a field is sampled, as for `tiepoint.warp`.
    """
    require_transform(transform)
    options = {"onto": onto, "world": world, "progress": progress}
    chosen = formats.writer("transform", path)
    chosen.call("write_transform", path=Path(path), transform=transform, **options)


def require_transform_name(path: PathLike) -> None:
    formats.writer("transform", path)
