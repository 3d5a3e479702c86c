"""TIFF files as other programs write them, made without Tiepoint."""

import json
import struct

import numpy as np
import tifffile

SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def noise(*shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, 200, shape).astype(dtype)


def plain(path, data, **options):
    """With no description of tifffile's own."""
    tifffile.imwrite(path, data, **{"metadata": None, "ome": False} | options)
    return path


def imagej(path, data, lines, resolution=(4, 4), resolutionunit=1, **options):
    text = "\n".join(["ImageJ=1.53t", *lines.split(";"), ""])
    return plain(
        path,
        data,
        description=text,
        resolution=resolution,
        resolutionunit=resolutionunit,
        **options,
    )


def uuid(number):
    return f"urn:uuid:00000000-0000-0000-0000-{number:012}"


def ome_xml(body, own=None):
    attribute = "" if own is None else f' UUID="{uuid(own)}"'
    text = f'<?xml version="1.0" encoding="UTF-8"?><OME xmlns="{SCHEMA}"{attribute}>{body}</OME>'
    return text.encode()


def ome_image(number, inside, shape=(6, 8), z=1, c=1, t=1, pixels="", name=""):
    return (
        f'<Image ID="Image:{number}" Name="{name}"><Pixels ID="Pixels:{number}" Type="uint8" '
        f'DimensionOrder="XYZCT" SizeX="{shape[1]}" SizeY="{shape[0]}" SizeZ="{z}" SizeC="{c}" '
        f'SizeT="{t}" {pixels}>{inside}</Pixels></Image>'
    )


def tiff_data(name, number, z=0):
    link = f'<UUID FileName="{name}">{uuid(number)}</UUID>'
    return f'<TiffData IFD="0" FirstZ="{z}" PlaneCount="1">{link}</TiffData>'


def micromanager(path, planes, xml=None):
    """One plane for each stage position, laid out as Micro-Manager's file format says."""
    count, height, width = planes.shape
    summary = {"MicroManagerVersion": "2.0.0", "Frames": 1, "Positions": count}
    summary = json.dumps(summary).encode().ljust(100)
    note, xml = b'{"PixelSizeUm":0.65}\0\0', (xml or b"").ljust(8) + b"\0"
    first, step = 40 + len(summary), 162 + planes[0].size + len(note)
    index = first + count * step
    out = b"II*\0" + struct.pack(
        "<9I", first, 54773648, index, 483765892, 0, 99384722, 0, 2355492, len(summary)
    )
    out += summary
    for number, plane in enumerate(planes):
        start = len(out) + 162
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 8), (259, 3, 1, 1)]
        tags += [(262, 3, 1, 1), (270, 2, len(xml), index + 8 + 20 * count), (273, 4, 1, start)]
        tags += [(274, 3, 1, 1), (277, 3, 1, 1), (278, 3, 1, height), (279, 4, 1, plane.size)]
        tags += [(296, 3, 1, 3), (51123, 2, len(note) - 1, start + plane.size)]
        following = (len(out) + step) * (number < count - 1)
        out += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        out += struct.pack("<I", following) + plane.tobytes() + note
    out += struct.pack("<II", 3453623, count)
    out += b"".join(struct.pack("<5I", 0, 0, 0, n, first + n * step) for n in range(count))
    path.write_bytes(out + xml)
    return path


def lsm(path, data):
    """`data` has the axes (position, z, channel, y, x) and two channels."""
    positions, depth, channels, height, width = data.shape
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    names = b"".join(struct.pack("<I", len(n) + 1) + n + b"\0" for n in (b"Ch1-T1", b"ChD"))
    colours = struct.pack("<6I", 32 + len(names), 2, 2, 24, 32, 0)
    colours += bytes([0, 255, 0, 0, 255, 0, 255, 0]) + names
    fields = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "DimensionP": positions}
    fields |= {"DimensionX": width, "DimensionY": height, "DimensionZ": depth, "DimensionTime": 1}
    fields |= {"DimensionChannels": channels, "VoxelSizeX": 2e-7, "VoxelSizeY": 3e-7}
    for key, value in (fields | {"VoxelSizeZ": 1.5e-6}).items():
        info[key] = value
    with tifffile.TiffWriter(path) as file:
        tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
        for plane in data.reshape(-1, channels, height, width):
            options = {"metadata": None, "planarconfig": "separate"}
            file.write(plane, photometric="minisblack", extratags=tags, **options)
            file.write(noise(3, 4, 5), photometric="rgb", subfiletype=1, **options)
            tags = []
    raw, before = path.read_bytes(), info.tobytes()
    info["OffsetChannelColors"] = len(raw)
    # Zeiss stores the bits of two channels behind an offset, although they would fit in the tag.
    bits = struct.pack("<HHI", 258, 3, 2)
    raw = raw.replace(bits + b"\x08\0\x08\0", bits + struct.pack("<I", len(raw) + len(colours)))
    path.write_bytes(raw.replace(before, info.tobytes()) + colours + b"\x08\0\x08\0")
    return path
