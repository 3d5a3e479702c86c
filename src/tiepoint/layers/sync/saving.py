"""The part of a viewer's study that goes into a project, and the pixels that identify it."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Layer

from tiepoint.geometry.study_image import StudyImage, is_same_place
from tiepoint.io.project_images import fingerprinted
from tiepoint.layers.convert.image_files import finest_of
from tiepoint.layers.convert.placement import MISSING_KEY
from tiepoint.layers.convert.study_images import described_beside
from tiepoint.layers.sync.workspace import Workspace
from tiepoint.study.registration import Registration
from tiepoint.study.study import (
    Study,
    image_ids,
    images_of,
    registrations_of,
    study_of,
    value_in,
    with_value,
)

Pixels = Mapping[Hashable, Any]  # Each image's finest array, by the image's id.


def study_around(
    workspace: Workspace, latest: Registration, path: Path | None = None
) -> tuple[Study, Pixels]:
    """With the registrations that are joined to this one by images that are open.

    So that nothing is lost, the project that it came from, or was last saved in under that path,
    goes along whole.
    """
    kept = {
        image.id: image
        for saved_as, study in workspace.projects
        if saved_as in (None, path)
        and image_ids(latest) & {x.id for x in images_of(study).values()}
        for image in images_of(study).values()
    }
    is_open = {
        image.id: workspace.image_layer(image) in workspace.viewer.layers
        for image in images_of(workspace.store.study).values()
    }
    newest = {image_ids(each): each for each in registrations_of(workspace.store.study)}
    others = [
        each
        for ids, each in newest.items()
        if each.pairs and ids != image_ids(latest) and all(is_open[x] or x in kept for x in ids)
    ]
    joined = {*image_ids(latest), *kept}
    for _ in others:
        joined = joined.union(*(image_ids(each) for each in others if image_ids(each) & joined))
    chosen = [*(each for each in others if image_ids(each) <= joined), latest]
    study, pixels = for_saving(workspace, chosen)
    for image in (image for image in kept.values() if image.id not in pixels):
        now = value_in(study, image.id) or image
        study = with_value(study, replace(now, fingerprint=image.fingerprint))
    return study, pixels


def for_saving(workspace: Workspace, registrations: list[Registration]) -> tuple[Study, Pixels]:
    study, pixels = study_of(registrations), dict[Hashable, Any]()
    for image in images_of(study).values():
        if (layer := workspace.image_layer(image)) is not None:
            sharers = tuple(x for x in image.sharers if _still_shares(x, image, layer, workspace))
            study = with_value(study, replace(image, sharers=sharers))
            pixels |= {} if MISSING_KEY in layer.metadata else {image.id: finest_of(layer)}
    return study, pixels


def fingerprinted_study(study: Study, pixels: Pixels) -> Study:
    """This reads pixels but touches no layer, so it may run in any thread."""
    for image in images_of(study).values():
        # Whatever keeps the pixels from being read, the landmarks must be saved.
        with suppress(Exception):
            study = with_value(study, fingerprinted(image, pixels[image.id]))
    return study


def _still_shares(
    sharer: StudyImage, image: StudyImage, layer: Layer, workspace: Workspace
) -> bool:
    """A project can name only files. A layer that has since gone its own way shares nothing."""
    own = next((x for x in workspace.viewer.layers if x.unique_id == sharer.layer_id), None)
    now = described_beside(own, layer, image.layer_axes) if own is not None else sharer
    places = (sharer.grid, image.grid)
    return bool(sharer.path and now and any(is_same_place(now.grid, grid) for grid in places))
