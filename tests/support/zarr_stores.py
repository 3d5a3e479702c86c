"""Writes OME-Zarr metadata by hand, as the specification and SpatialData lay them out."""

import zarr

TYPES = {"t": "time", "c": "channel"}


def store(path, version=2, **attributes):
    return zarr.create_group(path, zarr_format=version, attributes=attributes)


def axes_of(letters, unit=None):
    return [
        {"name": a, "type": TYPES.get(a, "space")} | ({"unit": unit} if unit and a in "zyx" else {})
        for a in letters
    ]


def scale(*factors):
    return {"type": "scale", "scale": list(factors)}


def translation(*shifts):
    return {"type": "translation", "translation": list(shifts)}


def add_image(group, data, axes=None, steps=None, pyramid=None, **notes):
    """Version 0.4. `pyramid` and `notes` add to the multiscales and to the group's attributes."""
    group.create_array("0", data=data)
    level = {"path": "0", "coordinateTransformations": steps or [scale(*[1] * data.ndim)]}
    own = {"version": "0.4", "axes": axes or axes_of("tczyx"[-data.ndim :]), "datasets": [level]}
    group.attrs.update({"multiscales": [own | (pyramid or {})], **notes})
    return group


def between(step, inputs, outputs, system="global"):
    """A transformation as SpatialData writes it."""
    ends = {"input": (inputs, inputs), "output": (system, outputs)}
    return step | {e: {"name": n, "axes": axes_of(a, "unit")} for e, (n, a) in ends.items()}
