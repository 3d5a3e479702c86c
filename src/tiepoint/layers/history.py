"""What earlier links did with layers, remembered without writing into the user's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from napari.layers import Layer

from tiepoint.geometry.arrays import Floats
from tiepoint.layers.markers import SIDE_KEY
from tiepoint.layers.points import Marked

IMAGE_NAME_KEY = "tiepoint_image"
_HOME_KEY = "tiepoint_home"
_MOST = 64


@dataclass(frozen=True)
class Setup:
    layers: Mapping[str, Any]  # Arguments of `link`: the layers, or while stored their ids.
    arguments: Mapping[str, Any]
    model: str
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Home:
    """The image on which a Points layer's points were placed."""

    points_id: Any
    image_id: Any
    name: str
    data_shape: tuple[int, ...]
    shape: tuple[int, ...]  # Along its spatial axes.
    to_pixels: Floats


_setups: dict[Any, Setup] = {}
_homes: dict[Any, Home] = {}


def note_setup(sides: Mapping[str, Marked], model: str, options: Mapping[str, Any]) -> None:
    layers: dict[str, Any] = {}
    arguments: dict[str, Any] = {"points_in": sides["fixed"].points_in}
    for side, marked in sides.items():
        layers |= {side: marked.image.unique_id, f"{side}_points": marked.points.unique_id}
        arguments[f"{side}_axes"] = marked.axes
    keep_latest(_setups, frozenset(layers.values()), Setup(layers, arguments, model, dict(options)))


def last_setup(present: Iterable[Layer]) -> Setup | None:
    """That of the latest link whose layers are all there."""
    by_id = {layer.unique_id: layer for layer in present}
    for ids, setup in reversed(_setups.items()):
        if ids <= by_id.keys():
            layers = {name: by_id[each] for name, each in setup.layers.items()}
            return Setup(layers, setup.arguments, setup.model, setup.options)
    return None


def note_home(marked: Marked, shape: tuple[int, ...], to_pixels: Floats) -> None:
    image, points = marked.image, marked.points
    home = Home(
        points.unique_id, image.unique_id, image.name, tuple(image.data.shape), shape, to_pixels
    )
    keep_latest(_homes, points.unique_id, home)
    if SIDE_KEY in points.metadata:  # A layer of ours passes it on to its duplicates.
        points.metadata[_HOME_KEY] = home


def home_of(points: Layer) -> Home | None:
    known = _homes.get(points.unique_id) or points.metadata.get(_HOME_KEY)
    return known if len(points.data) else None


def may_mark(points: Layer, image: Layer | None) -> bool:
    """False if the points are known to belong on another image."""
    if home := home_of(points):
        return image is not None and image.unique_id == home.image_id
    # A sample's layers come as plain data, without ids. napari numbers a name that is taken.
    name = points.metadata.get(IMAGE_NAME_KEY)
    return name is None or (image is not None and image.name.startswith(name))


def keep_latest(known: dict[Any, Any], key: Any, value: Any, most: int = _MOST) -> None:
    """Store a value as the newest, and forget the oldest beyond `most`."""
    known.pop(key, None)
    known[key] = value
    if len(known) > most:
        del known[next(iter(known))]
