import hashlib
import lzma
import zlib

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyimzml.compression import ZlibCompression
from pyimzml.ImzMLWriter import ImzMLWriter

import tiepoint as tp
from support.datasets import data_path
from support.imzml_files import UUID, sizes, spectra_of, term, write
from tiepoint import io

IONS = np.arange(12.0).reshape(3, 4) ** 2
SPECTRA = spectra_of(IONS)


def extents(x, y, unit="micrometer"):
    counts = term("IMS:1000042", "max count of pixels x", 4)
    counts += term("IMS:1000043", "max count of pixels y", 3)
    return counts + term("IMS:1000044", "x", x, unit) + term("IMS:1000045", "y", y, unit)


def test_cardinal_states_no_pixel_size():
    assert io.read_image(data_path("format-vendor/cardinal.imzML")).grid == tp.Grid((56, 74))


@pytest.mark.parametrize(
    ("settings", "micrometres"),
    [
        ("", None),
        (sizes(1, 1, ""), None),
        (extents(4, 3, ""), None),
        (sizes(1, 1), (1, 1)),
        (sizes(50, 20, ""), (20, 50)),
        (sizes("12,5"), (12.5, 12.5)),
        (sizes(0.05, 0.02, "UO:0000016"), (20, 50)),
        (sizes(500, None, "nanometer"), (0.5, 0.5)),
        (extents(200, 60), (20, 50)),
        (sizes(0.05, None, "millimeter") + extents(200, 60), (20, 50)),
        (sizes(2500, None, name="pixel size") + extents(200, 150), (50, 50)),
        (sizes(2500, "rectangle", name="pixel size") + extents(200, 150), (50, 50)),
        (sizes(50, None, name="pixel size") + extents(200, 150), (50, 50)),
        (sizes(0.0025, None, "UO:0000082", "pixel size"), (50, 50)),
    ],
)
def test_pixel_sizes(tmp_path, settings, micrometres):
    grid = io.read_image(write(tmp_path, SPECTRA, settings)).grid
    assert (grid.unit is None) == (micrometres is None)
    assert_allclose(grid.in_unit("um").pixel_size, micrometres or (1, 1))


def test_a_size_that_may_be_an_area_is_named(tmp_path):
    with pytest.warns(tp.RegistrationWarning, match="an area.* 50 um wide"):
        image = io.read_image(write(tmp_path, SPECTRA, sizes(2500, None, "", "pixel size")))
    assert_allclose(image.grid.pixel_size, 50)


@pytest.mark.parametrize(
    "compression",
    [
        ("MS:1000574", "zlib compression", zlib.compress),
        ("IMS:1005001", "xz compression", lzma.compress),
        ("IMS:1005002", "lz4 compression", imagecodecs.lz4_encode),
        ("IMS:1005002", "lz4 compression", imagecodecs.lz4f_encode),
        ("IMS:1005003", "zstd compression", imagecodecs.zstd_encode),
    ],
)
def test_compression(tmp_path, compression):
    path = write(tmp_path, SPECTRA, compression=compression)
    assert_array_equal(io.read_image(path).data, IONS + 1)
    assert_array_equal(io.read_image(path, mz=(499, 501)).data, IONS)
    with pytest.raises(tp.RegistrationError, match="cannot be unpacked"):
        io.read_image(
            write(tmp_path, SPECTRA, compression=(*compression[:2], lambda _: b"\xff" * 9))
        )


def test_processed_spectra_that_pyimzml_compressed(tmp_path):
    packing = {"mz_compression": ZlibCompression(), "intensity_compression": ZlibCompression()}
    with ImzMLWriter(str(tmp_path / "a.imzML"), mode="processed", **packing) as writer:
        for x in (1, 2, 3):
            writer.addSpectrum(100.0 * np.arange(1, x + 2), np.full(x + 1, x), (x, 1, 1))
    assert_array_equal(io.read_image(tmp_path / "a.imzML", mz=(250, 450)).data, [[0, 2, 6]])


@pytest.mark.parametrize(
    ("compression", "words"),
    [
        (("MS:1002312", "MS-Numpress linear prediction compression", bytes), "MS-Numpress"),
        (("XX:1", "future compression", bytes), "future compression"),
        (("MS:1000576", "no compression", lambda raw: raw[:8]), "does not name|cut short"),
    ],
)
def test_other_compression_is_named(tmp_path, compression, words):
    with pytest.raises(tp.RegistrationError, match=words):
        io.read_image(write(tmp_path, SPECTRA, compression=compression))


def test_offsets_with_an_exponent_are_read_unless_they_were_rounded(tmp_path):
    path = write(tmp_path, SPECTRA, number="{:.5e}".format, first_offset=100000)
    assert_array_equal(io.read_image(path).data, IONS + 1)
    with pytest.raises(tp.RegistrationError, match="rounded"):
        io.read_image(write(tmp_path, SPECTRA, number="{:.4e}".format, first_offset=100000))


def test_positions(tmp_path):
    assert io.read_image(write(tmp_path, SPECTRA[1:])).data[0, 0] == 0
    with pytest.warns(tp.RegistrationWarning, match="repeated spectra at 1 position"):
        assert io.read_image(write(tmp_path, [*SPECTRA, ((1, 1), (5, 0, 0))])).data[0, 0] == 3
    with pytest.warns(tp.RegistrationWarning, match="missing for 1 of 13"):
        io.read_image(write(tmp_path, [*SPECTRA, ((), (5, 0, 0))]))
    with pytest.raises(tp.RegistrationError, match=r"position x is '1\.5'"):
        io.read_image(write(tmp_path, [((1.5, 1), (5, 0, 0))]))
    planes = [((*place, z), np.multiply(values, z)) for z in (1, 3) for place, values in SPECTRA]
    with pytest.warns(tp.RegistrationWarning, match="1 of its 3 planes"):
        image = io.read_image(write(tmp_path, planes))
    assert_array_equal(image.data, [IONS + 1, 0 * IONS, 3 * IONS + 3])


@pytest.mark.parametrize("name", ["a.ibd", "a.imzML"])
@pytest.mark.parametrize("kept", [0, 10, 100, -1])
def test_a_cut_file_is_refused(tmp_path, name, kept):
    path = write(tmp_path, SPECTRA)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:kept])
    with pytest.raises(tp.RegistrationError, match=r"is cut short"):
        io.read_image(path)


def test_the_spectra_of_another_file_are_refused(tmp_path):
    path, binary = write(tmp_path, SPECTRA), tmp_path / "a.ibd"
    spectra = binary.read_bytes()[16:]
    binary.write_bytes(UUID.bytes_le + spectra)
    io.read_image(path)
    binary.write_bytes(bytes(range(16)) + spectra)
    with pytest.raises(tp.RegistrationError, match="belongs to another"):
        io.read_image(path)
    checksum = term("IMS:1000091", "ibd SHA-1", hashlib.sha1(binary.read_bytes()).hexdigest())
    path.write_text(path.read_text().replace("</fileContent>", f"{checksum}</fileContent>"))
    assert_array_equal(io.read_image(path).data, IONS + 1)
