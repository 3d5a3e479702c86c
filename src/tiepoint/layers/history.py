"""What earlier links and corrections did with layers, remembered without writing into them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from napari.layers import Layer

from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.layers.points import Marked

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

    image_id: Any
    name: str
    shape: tuple[int, ...]
    to_pixels: Floats


_setups: dict[Any, Setup] = {}
_homes: dict[Any, Home] = {}
_former_grids: dict[Any, list[Grid]] = {}


def note_setup(sides: Mapping[str, Marked], model: str, options: Mapping[str, Any]) -> None:
    layers: dict[str, Any] = {}
    arguments: dict[str, Any] = {"points_in": sides["fixed"].points_in}
    for side, marked in sides.items():
        layers |= {side: marked.image.unique_id, f"{side}_points": marked.points.unique_id}
        arguments[f"{side}_axes"] = marked.axes
    _store(_setups, frozenset(layers.values()), Setup(layers, arguments, model, dict(options)))


def last_setup(present: Iterable[Layer]) -> Setup | None:
    """That of the latest link whose layers are all there."""
    by_id = {layer.unique_id: layer for layer in present}
    for ids, setup in reversed(_setups.items()):
        if ids <= by_id.keys():
            layers = {name: by_id[each] for name, each in setup.layers.items()}
            return Setup(layers, setup.arguments, setup.model, setup.options)
    return None


def note_home(marked: Marked, shape: tuple[int, ...], to_pixels: Floats) -> None:
    home = Home(marked.image.unique_id, marked.image.name, shape, to_pixels)
    _store(_homes, marked.points.unique_id, home)


def other_home(marked: Marked) -> Home | None:
    """None unless the points were placed on another image."""
    home = _homes.get(marked.points.unique_id) if len(marked.points.data) else None
    return home if home and home.image_id != marked.image.unique_id else None


def note_correction(image: Layer, before: Grid) -> None:
    _store(_former_grids, image.unique_id, [*former_grids(image), before])


def former_grids(image: Layer) -> list[Grid]:
    return _former_grids.get(image.unique_id, [])


def _store(known: dict[Any, Any], key: Any, value: Any) -> None:
    known.pop(key, None)
    known[key] = value
    if len(known) > _MOST:
        del known[next(iter(known))]
