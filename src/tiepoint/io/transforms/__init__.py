"""Transforms: ours, ITK's and bare matrices."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image
from tiepoint.geometry.landmarks import SIDES
from tiepoint.geometry.transform import Transform, fitted_image, require_transform
from tiepoint.io import formats
from tiepoint.io.atomic import PathLike, require_not_input
from tiepoint.io.placed import Placed, path_of
from tiepoint.io.reading import existing, read_text, reading
from tiepoint.io.transforms import field, itk, matrix
from tiepoint.io.transforms.itk_reading import warn_if_itk_differs, warn_if_made_in_itk
from tiepoint.io.transforms.matrix import Meaning
from tiepoint.resampling.execution import Progress


def read_transform(
    path: PathLike,
    *,
    world: str = "lps",
    axis_order: str | None = None,
    direction: str | None = None,
    space: str | None = None,
    fixed: Grid | Image | None = None,
    moving: Grid | Image | None = None,
) -> Transform:
    """Read our transform or project, ITK's .tfm, .mat or .h5, or a bare matrix.

    A BigWarp project is fitted with its own model and kernel. A bare matrix does not tell its
    axis order, direction or space. What you leave unsaid is taken to be as affinder writes it,
    with a warning.

    Parameters
    ----------
    path : str or path
        The file. Of ITK's transforms, only linear ones are read.
    world : {"lps", "ras"}
        "ras" if a script placed the images by nibabel's affine.
    axis_order : {"yx", "xy", "zyx", "xyz"}, optional
        The order of a bare matrix's axes. affinder's is "yx" or "zyx".
    direction : {"moving-to-fixed", "fixed-to-moving"}, optional
        Which way a bare matrix maps points. affinder's is the first.
    space : {"world", "pixels", "ras"}, optional
        What a bare matrix acts on; "ras" is RAS millimetres. affinder's is the first.
    fixed, moving : Image or Grid, optional
        The two images. They take a matrix of pixels, or BigWarp's landmarks, to the world. With
        Images, a warning tells if ITK places their files differently.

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
    meaning = Meaning(axis_order, direction, space)
    return read_transform_file(path, meaning, {"fixed": fixed, "moving": moving}, world=world)


def read_transform_file(
    path: PathLike, meaning: Meaning, images: Mapping[str, Placed | None], *, world: str = "lps"
) -> Transform:
    found = existing(path)
    options = {"world": world, "meaning": meaning, "images": images}
    with reading(found, "a transform"):
        if found.name.lower().endswith(field.IMAGE_SUFFIXES):
            raise RegistrationError(
                "Tiepoint writes displacement fields but does not read them. Use the project."
            )
        if (transform := formats.read("transform", found, **options)) is None:
            raise RegistrationError(
                f"it holds no transform. Use a file from {formats.readable('transform')}."
            )
        if meaning != Meaning() and not matrix.is_bare_matrix(found):
            warn(f"{found.name} tells its own axis order, direction and space, and those count.")
    if world.lower() == "lps" and itk.is_itk_file(found):
        warn_if_made_in_itk(found, images)
    return transform


def depends_on_images(path: Path, meaning: Meaning) -> bool:
    """Whether the file's numbers are pixels, or in the worlds that BigWarp gives the images."""
    if matrix.is_bare_matrix(path):
        return meaning.space == "pixels"
    with suppress(RegistrationError, OSError):  # Reading it will say why.
        return '"movingPoints"' in read_text(path)
    return False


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
    images = {side: fitted_image(transform, side) for side in SIDES}
    require_not_input(path, map(path_of, images.values()))
    chosen.call("write_transform", path=Path(path), transform=transform, **options)
    if world.lower() == "lps":
        warn_if_itk_differs(Path(path), images)


def require_transform_name(path: PathLike) -> None:
    formats.writer("transform", path)
