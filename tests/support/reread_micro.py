"""OME-Zarr and imzML files that the first release opened, and that are now read otherwise."""

import numpy as np

from support import imzml_files as imzml
from support import zarr_stores as stores


def spot():
    data = np.full((14, 22), 10, np.uint8)
    data[4, 15] = 200
    return data


def cardinal(folder):
    return imzml.write(folder, imzml.spectra_of(spot()), imzml.sizes(1, 1, unit=""))


def area(folder):
    return imzml.write(folder, imzml.spectra_of(spot()), imzml.sizes(2500, None, "", "pixel size"))


def unit_by_accession(folder):
    return imzml.write(folder, imzml.spectra_of(spot()), imzml.sizes(0.05, 0.02, "UO:0000016"))


def repeated(folder):
    spectra = [*imzml.spectra_of(spot()), ((2, 2), (1, 30, 0))]
    return imzml.write(folder, spectra, imzml.sizes(50, 20))


def unstated_depth(folder):
    data = np.full((7, 14, 22), 10, np.uint8)
    data[2] = spot()
    axes = stores.axes_of("z") + stores.axes_of("yx", "micrometer")
    stores.add_image(stores.store(folder / "a.zarr"), data, axes, [stores.scale(1, 0.5, 0.25)])
    return folder / "a.zarr"


def spatialdata_element(folder):
    turn = {"type": "affine", "affine": [[0.8, -0.6, 5], [0.6, 0.8, 7]]}
    steps = {"coordinateTransformations": [stores.between(turn, "yx", "yx")]}
    stores.add_image(stores.store(folder / "a.zarr"), spot(), pyramid=steps)
    return folder / "a.zarr"


FILES = {
    "imzml_from_cardinal": cardinal,
    "imzml_with_an_area": area,
    "imzml_with_a_unit_by_accession": unit_by_accession,
    "imzml_with_repeated_positions": repeated,
    "zarr_with_unstated_depth": unstated_depth,
    "zarr_element_of_spatialdata": spatialdata_element,
}
