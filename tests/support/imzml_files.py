"""Writes imzML as the specification lays it out, with every part open to change."""

import uuid

import numpy as np

MASSES = np.array([200.0, 500.0, 800.0], "<f4")
UUID = uuid.UUID("554a27fa-79d2-4766-9a2c-862e6d78b1f3")
PLAIN = ("MS:1000576", "no compression", bytes)


def term(code, name, value="", unit=""):
    key = "unitAccession" if unit.startswith("UO:") else "unitName"
    tail = f' {key}="{unit}"' if unit else ""
    return f'<cvParam accession="{code}" name="{name}" value="{value}"{tail}/>'


def sizes(x, y=None, unit="micrometer", name="pixel size (x)"):
    return term("IMS:1000046", name, x, unit) + (
        term("IMS:1000047", "pixel size y", y, unit) if y else ""
    )


def spectra_of(image):
    """Each pixel's value is at m/z 500, beside a 1 at m/z 200."""
    return [((x + 1, y + 1), (1, value, 0)) for (y, x), value in np.ndenumerate(image)]


def write(folder, spectra, settings="", compression=PLAIN, number=str, first_offset=28):
    def array(group, offset, stored):
        return (
            f'<binaryDataArray><referenceableParamGroupRef ref="{group}"/>'
            + term("IMS:1000102", "external offset", number(offset))
            + term("IMS:1000103", "external array length", len(MASSES))
            + term("IMS:1000104", "external encoded length", stored)
            + "<binary/></binaryDataArray>"
        )

    binary, body = bytearray((UUID.bytes + MASSES.tobytes()).ljust(first_offset, b"\0")), []
    for index, (place, values) in enumerate(spectra):
        packed = compression[2](np.array(values, "<f4").tobytes())
        position = "".join(
            term(f"IMS:100005{n}", f"position {'xyz'[n]}", at) for n, at in enumerate(place)
        )
        body.append(
            f'<spectrum id="s{index}" index="{index}"><scanList><scan>{position}</scan></scanList>'
            f"<binaryDataArrayList>{array('mz', 16, MASSES.nbytes)}"
            f"{array('counts', len(binary), len(packed))}</binaryDataArrayList></spectrum>\n"
        )
        binary += packed
    groups = "".join(
        f'<referenceableParamGroup id="{group}">{term(*kind)}{term(*packing[:2])}'
        f"{term('MS:1000521', '32-bit float')}</referenceableParamGroup>"
        for group, kind, packing in (
            ("mz", ("MS:1000514", "m/z array"), PLAIN),
            ("counts", ("MS:1000515", "intensity array"), compression),
        )
    )
    (folder / "a.ibd").write_bytes(binary)
    (folder / "a.imzML").write_text(
        '<?xml version="1.0"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml"><fileDescription>'
        f"<fileContent>{term('IMS:1000080', 'universally unique identifier', f'{{{UUID}}}')}"
        f"</fileContent></fileDescription><referenceableParamGroupList>{groups}"
        '</referenceableParamGroupList><softwareList><software id="test"/></softwareList>'
        f'<scanSettingsList><scanSettings id="a">{settings}</scanSettings></scanSettingsList>'
        '<instrumentConfigurationList><instrumentConfiguration id="i"/>'
        f"</instrumentConfigurationList><run><spectrumList>{''.join(body)}</spectrumList></run>"
        "</mzML>"
    )
    return folder / "a.imzML"
