"""The demo without a window."""

import numpy as np
import PIL.Image
import PIL.ImageDraw
from napari.layers import Layer

from tiepoint.fitting.diagnose import diagnose
from tiepoint.fitting.summary import describe_errors, describe_motion
from tiepoint.geometry.grid import centre_of
from tiepoint.geometry.transform import Transform
from tiepoint.io.atomic import PathLike, replacing
from tiepoint.layers.placement import image_of
from tiepoint.layers.registration import marked_sides, read_landmarks
from tiepoint.layers.samples import stained_section
from tiepoint.resampling.overlay import Tone, two_colours
from tiepoint.resampling.warp import warp


def write_demo_picture(path: PathLike) -> str:
    """Register the 2D sample, write it before and after as a PNG, and describe the fit."""
    fixed_layer, moving_layer, *points = (Layer.create(*data) for data in stained_section())
    landmarks = read_landmarks(marked_sides((fixed_layer, moving_layer), points))
    report = diagnose(landmarks, "rigid")
    transform = report.transform
    fixed, moving = image_of(fixed_layer, (-2, -1)), image_of(moving_layer, (-2, -1))
    centred = Transform.from_parts(translation=centre_of(fixed.grid) - centre_of(moving.grid))
    panels = [
        two_colours(
            Tone.of(fixed).signal(fixed.data),
            Tone.of(moving).signal(warp(moving, each, onto=fixed.grid).data),
        )
        for each in (centred, transform)
    ]
    picture = PIL.Image.fromarray(np.hstack([np.pad(p, ((34, 4), (4, 4), (0, 0))) for p in panels]))
    for column, title in enumerate(("Before", "After")):
        caption = f"{title}: fixed in magenta, moving in green"
        PIL.ImageDraw.Draw(picture).text(
            (6 + column * picture.width // 2, 6), caption, font_size=18
        )
    with replacing(path) as draft:
        picture.save(draft, format="PNG")
    return f"{describe_errors(report, landmarks)} {describe_motion(transform, landmarks)}"
