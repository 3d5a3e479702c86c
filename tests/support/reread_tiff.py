"""TIFFs and pictures that version 0.1 read with another grid, other axes or other values."""

import numpy as np
import PIL.Image

from support import tiffs


def spot(samples=0, dtype=np.uint8):
    data = np.full((24, 36), 20, dtype)
    data[6, 25] = 250
    return np.stack([data] * samples, axis=-1) if samples else data


def tiff(data, name="a.tif", **options):
    return lambda folder: tiffs.plain(folder / name, data, **options)


def imagej(lines, data=None):
    return lambda folder: tiffs.imagej(folder / "a.tif", spot() if data is None else data, lines)


def turned(name, code):
    def write(folder):
        exif = PIL.Image.Exif()
        exif[274] = code
        PIL.Image.fromarray(spot()).save(folder / name, exif=exif, quality=100)
        return folder / name

    return write


def positions(folder):
    images = "".join(
        tiffs.ome_image(n, f'<TiffData IFD="{n}" PlaneCount="1"/>', (24, 36)) for n in range(2)
    )
    planes = np.stack([spot(), spot() // 4])
    return tiffs.micromanager(folder / "a_MMStack.ome.tif", planes, tiffs.ome_xml(images))


RAMP = np.arange(256, dtype=np.uint16) * 257
FEI = "[Scan]\r\nPixelWidth=2e-006\r\nPixelHeight=3e-006\r\n"
FILES = {
    "planar_rgb": tiff(np.stack([spot()] * 3), photometric="rgb", planarconfig="separate"),
    "four_grey_samples": tiff(spot(4), photometric="minisblack", planarconfig="contig"),
    "palette_tiff": tiff(spot(), photometric="palette", colormap=[RAMP, RAMP // 2, RAMP // 4]),
    "tiff_turned": tiff(
        spot(), extratags=[(274, "H", 1, 6, True)], resolution=(2e4, 5e3), resolutionunit=3
    ),
    "tiff_mirrored": tiff(spot(), extratags=[(274, "H", 1, 4, True)]),
    "jpeg_turned": turned("a.jpg", 6),
    "jpeg_upside_down": turned("a.jpg", 3),
    "png_turned": turned("a.png", 8),
    "imagej_escaped_unit": imagej(r"unit=\u03BCm;xorigin=3"),
    "imagej_without_unit": imagej("unit=pixel"),
    "imagej_signed": imagej("cf=0;c0=-32768.0;c1=1.0;vunit=Gray Value", spot(dtype=np.uint16)),
    "fei": tiff(spot(), extratags=[(34682, "s", 0, FEI, True)]),
    "aperio_comma": tiff(spot(3), "a.svs", description="Aperio Image Library|MPP = 0,25"),
    "itk_tiff": tiff(spot(), resolution=(1016, 1016), resolutionunit=2),
    "micromanager_positions": positions,
}
