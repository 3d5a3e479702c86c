"""The pairs in two Points layers that no binding shows yet, from all that is known about them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Points

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.landmarks import SIDES, other_side
from tiepoint.geometry.study_image import StudyImage
from tiepoint.layers.convert import markers
from tiepoint.layers.convert.marked import Marked
from tiepoint.layers.convert.markers import SIDE_KEY
from tiepoint.layers.convert.study_images import is_left_behind
from tiepoint.layers.sync.binding import Binding
from tiepoint.layers.sync.listeners import attached
from tiepoint.layers.sync.point_rows import PointRows, rows_of
from tiepoint.layers.sync.points_view import PointsView
from tiepoint.registration import edits
from tiepoint.study.pairs import Pair, Pairs, Point, points_on
from tiepoint.study.registration import Registration


def recognise_copy(layer: Layer, known: Iterable[Layer], viewer: ViewerModel) -> None:
    """A Points layer with the very data of one that is in use is its duplicate, with its points."""
    if not isinstance(layer, Points) or not len(layer.data) or attached(layer, PointRows):
        return
    parent = layer.source.parent and layer.source.parent()  # napari refers to it weakly.
    in_use = [x for x in known if x == parent or x in viewer.layers or SIDE_KEY in layer.metadata]
    originals = [each for each in in_use if np.array_equal(each.data, layer.data, equal_nan=True)]

    def likeness(original: Layer) -> tuple[bool, ...]:
        has_its_side = original.metadata.get(SIDE_KEY) == layer.metadata.get(SIDE_KEY)
        return original == parent, has_its_side, layer.name.startswith(original.name)

    if originals:
        rows = rows_of(max(originals, key=likeness))
        rows.catch_up()
        PointRows(layer, rows.ids)


def earlier_pairing(
    sides: Mapping[str, Marked], registrations: Sequence[Registration]
) -> Registration | None:
    """The latest registration that has paired points of these two layers, facing as they do."""
    ids = {}
    for side, marked in sides.items():
        (rows := rows_of(marked.points)).catch_up()
        ids[side] = set(rows.ids)
    for registration in reversed(registrations):
        for each in (registration, registration.swapped()):
            if all(any(p.id in ids[s] for p in points_on(each.pairs, s)) for s in SIDES):
                return each
    return None


def adopt(
    sides: Mapping[str, Marked],
    images: Mapping[str, StudyImage],
    earlier: Registration | None,
    bindings: Sequence[Binding],
) -> tuple[dict[str, PointsView], Pairs]:
    """Views of the two layers, and their pairs. Points that were never paired pair up by row."""
    views: dict[str, PointsView] = {}
    points: dict[str, list[Point | None]] = {}
    for side, marked in sides.items():
        shown = ((b, v) for b in bindings for v in b.views.values() if v.shows(marked))
        if found := next(shown, None):  # The store knows their pixels, wherever they are drawn.
            binding, view = found
            views[side] = PointsView(side, marked, view.anchor.wanted)
            by_row = view.pairs_by_row(binding.registration.pairs)
            points[side] = [pair.on(view.side) if pair else None for pair in by_row]
        else:
            to_pixels = _to_pixels(marked, images[side], earlier.images[side] if earlier else None)
            views[side] = PointsView(side, marked, to_pixels)
            points[side] = views[side].points(views[side].anchor.wanted)
    if earlier is None:
        rows = enumerate(zip_longest(points["fixed"], points["moving"]), start=1)
        return views, edits.updated(tuple(Pair(str(number), *both) for number, both in rows))
    pairs = earlier.pairs
    for side, view in views.items():
        known = edits.by_point(pairs, side)
        changed = dict.fromkeys(known) | dict(zip(view.rows.ids, points[side], strict=True))
        pairs = view.edited(pairs, changed, views[other_side(side)], None)
        if earlier.images[side].layer_id != images[side].layer_id:
            pairs = _marked_as_foreign(pairs, side, earlier, images[side])
    return views, pairs


def new_layers_for(
    registration: Registration, images: Mapping[str, Layer], viewer: ViewerModel | None
) -> dict[str, Marked]:
    """Points layers of ours that show a registration's pairs. They are not added to the viewer."""
    sides = {}
    for side, image in images.items():
        axes, points = registration.images[side].layer_axes, points_on(registration.pairs, side)
        layer = markers.points_layer(viewer, image, side, axes)
        data = np.zeros((len(points), layer.ndim))
        data[:, axes] = np.reshape([point.pixel for point in points], (-1, len(axes)))
        layer.data = data
        PointRows(layer, [point.id for point in points])
        layer.text = markers.labels(side, [p.name for p in registration.pairs if p.on(side)])
        sides[side] = Marked(image, axes, layer)
    return sides


def _to_pixels(marked: Marked, image: StudyImage, earlier: StudyImage | None) -> Floats | None:
    """None if the points count where napari draws them."""
    if marked.points_in == "pixels":
        return None
    if is_left_behind(marked.points, marked.image, image):
        return np.eye(image.grid.ndim + 1)
    is_like_earlier = earlier is not None and earlier.grid.shape == image.grid.shape
    if (
        earlier
        and is_like_earlier
        and earlier.id != image.id
        and SIDE_KEY in marked.points.metadata
    ):
        # Our markers keep their pixels on another image of the same shape, such as a channel.
        return arrays.invert(earlier.grid.in_unit(image.grid.unit).matrix) @ marked.to_world()
    return None


def _marked_as_foreign(pairs: Pairs, side: str, earlier: Registration, image: StudyImage) -> Pairs:
    known = {point.id: point for point in points_on(earlier.pairs, side)}
    marked = []
    for pair in pairs:
        if (point := pair.on(side)) and point.id in known:
            home = known[point.id].placed_on
            words = "" if home == repr(image.name) else home or repr(earlier.images[side].name)
            marked.append(pair.with_side(side, replace(point, placed_on=words)))
    return edits.updated(pairs, marked)
