"""The part of a viewer's study that goes into a project, and the pixels that identify it."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from napari.layers import Layer

from tiepoint.geometry.study_image import StudyImage, is_same_place
from tiepoint.io.project_images import fingerprinted
from tiepoint.layers.convert.image_files import finest_of
from tiepoint.layers.convert.placement import MISSING_KEY
from tiepoint.layers.convert.study_images import described_beside
from tiepoint.layers.sync.workspace import Workspace
from tiepoint.study.registration import Registration
from tiepoint.study.study import Study, image_ids, images_of, registrations_of, study_of, with_value

Pixels = Mapping[Hashable, Any]  # Each image's finest array, by the image's id.


def study_around(workspace: Workspace, latest: Registration) -> tuple[Study, Pixels]:
    """With the registrations that have pairs and are joined to this one by images that are open."""
    newest = {image_ids(each): each for each in registrations_of(workspace.store.study)}
    others = [
        each
        for ids, each in newest.items()
        if each.pairs and ids != image_ids(latest)
        if all(workspace.image_layer(x) in workspace.viewer.layers for x in each.images.values())
    ]
    joined = set(image_ids(latest))
    for _ in others:
        joined = joined.union(*(image_ids(each) for each in others if image_ids(each) & joined))
    return for_saving(workspace, [*(each for each in others if image_ids(each) <= joined), latest])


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
