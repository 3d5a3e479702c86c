"""File > Open Sample: image pairs made from what scikit-image ships, with known transforms."""

from typing import Any

import numpy as np
import skimage.color
import skimage.data
from scipy import ndimage

from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid, centre_of
from tiepoint.geometry.transform import Transform
from tiepoint.layers.convert import markers

LayerData = tuple[Any, dict[str, Any], str]


def stained_section() -> list[LayerData]:
    """A bright-field section, and its nuclei as a line scanner with tall pixels would see them."""
    section = skimage.data.immunohistochemistry()
    fixed = Grid(section.shape[:2], scale=0.5, unit="um")
    moving = Grid((200, 400), scale=(1.5, 0.75), translate=(-22, 285), unit="um")
    truth = _turn_about_centres(25, fixed, moving)
    stains = skimage.color.rgb2hed(section)
    glow = ndimage.gaussian_filter(2 * stains[..., 0] + 0.6 * stains[..., 2], 1)
    photons = 20 + 900 * _seen_from(moving, glow / np.percentile(glow, 99.9), fixed, truth)
    scan = np.random.default_rng(0).poisson(photons).astype(np.uint16)
    spots = [[88, 128], [70, 402], [262, 270], [420, 96], [442, 408]]
    images = [
        _image(section, fixed, name="bright field", rgb=True),
        _image(scan, moving, name="fluorescence", colormap="green", contrast_limits=(0, 1000)),
    ]
    return _with_landmarks(images, fixed.to_world(spots), fixed, moving, truth)


def head_phantom() -> list[LayerData]:
    """A head phantom in two contrasts: thin slices, and thick ones at a tilt."""
    fixed = Grid((60, 128, 128), scale=(2.5, 1.5, 1.5), unit="mm")
    moving = Grid((30, 104, 104), scale=(5, 2, 2), translate=(0, -8, 200), unit="mm")
    truth = _turn_about_centres((8, -5, 15), fixed, moving)
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in fixed.shape), indexing="ij")
    # Shrinking the flat phantom towards the poles closes it into a head.
    width = np.sqrt(np.maximum(1 - (z / 0.9) ** 2, 1e-6))
    flat = skimage.data.shepp_logan_phantom()
    head = ndimage.map_coordinates(flat, (np.array([y, x]) / width + 1) * 199.5, order=1)
    spots = np.array(
        [[30, 40, 44], [30, 44, 86], [30, 96, 64], [18, 58, 46], [42, 52, 78], [42, 84, 56]]
    )
    beads = np.zeros(fixed.shape)
    beads[tuple(spots.T)] = 1
    beads = ndimage.gaussian_filter(beads, 3 / fixed.pixel_size)
    beads /= beads.max()
    other_contrast = np.interp(head, [0, 0.1, 0.2, 0.3, 1], [0, 0.7, 0.45, 0.2, 0.1]) + beads
    thick = _seen_from(moving, ndimage.gaussian_filter(other_contrast, 0.7), fixed, truth)
    images = [
        _image((1000 * (head + beads)).astype(np.int16), fixed, name="thin slices"),
        _image((1000 * thick).astype(np.int16), moving, name="thick slices", colormap="green"),
    ]
    return _with_landmarks(images, fixed.to_world(spots), fixed, moving, truth)


def _turn_about_centres(rotation: Any, fixed: Grid, moving: Grid) -> Transform:
    to_origin = Transform.from_parts(translation=-centre_of(moving), unit=fixed.unit)
    return to_origin.then(Transform.from_parts(rotation=rotation, translation=centre_of(fixed)))


def _seen_from(moving: Grid, values: Floats, fixed: Grid, truth: Transform) -> Floats:
    pixels = np.moveaxis(np.indices(moving.shape), 0, -1)
    source = fixed.to_pixels(truth.to_fixed(moving.to_world(pixels)))
    return ndimage.map_coordinates(values, np.moveaxis(source, -1, 0), order=1)


def _placement(grid: Grid) -> dict[str, Any]:
    return {
        "scale": grid.pixel_size,
        "translate": grid.matrix[:-1, -1].copy(),
        "units": (grid.unit,) * grid.ndim,
    }


def _image(data: Any, grid: Grid, **style: Any) -> LayerData:
    return data, _placement(grid) | style, "image"


def _with_landmarks(
    images: list[LayerData], spots: Floats, fixed: Grid, moving: Grid, truth: Transform
) -> list[LayerData]:
    partners = truth.to_moving(spots) + np.random.default_rng(1).normal(0, 0.3, spots.shape)
    result = list(images)
    sides = ("fixed", fixed, spots), ("moving", moving, partners)
    for (side, grid, world), (_, image, _) in zip(sides, images, strict=True):
        style = markers.marker_style(side, grid) | _placement(grid)
        style |= {
            "name": f"{side} points",
            "text": markers.labels(side, markers.numbers(len(world))),
        }
        style["metadata"][markers.IMAGE_NAME_KEY] = image["name"]
        result.append((grid.to_pixels(world), style, "points"))
    return result
