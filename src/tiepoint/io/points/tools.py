"""Telling from a table's header that ImageJ or QuPath wrote it."""

import re
from pathlib import Path

from tiepoint.errors import counted, warn
from tiepoint.io.points.table import Table, is_number

# Marks a table that counts from the image's corner, where its other titles do not prove it.
ORIGIN_TITLE, ORIGIN_WORD = "counted from", "corner"
_QUPATH_POINT_TITLES = {"x", "y", "c", "z", "t", "class", "name", "color", ""}
# Between encodings, µ becomes many things. R puts dots for spaces.
_QUPATH_CENTROID = re.compile(r"centroid[ .]x[ .](px|(u|[^a-z]{0,3})m)")
_IMAGEJ_TITLES = {"Slice", "Counter", "Ch", "Frame", "XM", "BX", "IntDen", "Perim."}


def is_qupath_points(table: Table, keys: list[str]) -> bool:
    """From its points tool, which leaves out every column that would be empty."""
    if ORIGIN_TITLE in table.header.cells and table.rows:
        return table.rows[0].cell(table.header.cells.index(ORIGIN_TITLE)) == ORIGIN_WORD
    # It puts a tab after the last title, but not after the last cell of a row.
    has_spare_tab = keys[-1] == "" and all(len(row.cells) == len(keys) - 1 for row in table.rows)
    return (has_spare_tab and _is_like_qupaths(table)) or proves_qupath(keys, table.delimiter)


def proves_qupath(keys: list[str], delimiter: str) -> bool:
    has_only_its_titles = set(keys) <= _QUPATH_POINT_TITLES
    if delimiter == "\t":
        return (keys[:2] == ["x", "y"] and "class" in keys) or (
            has_only_its_titles and "color" in keys
        )
    return has_only_its_titles and {"class", "name", "color"} <= set(keys)


def warn_if_perhaps_qupath(table: Table, path: Path) -> None:
    if _is_like_qupaths(table) and path.suffix.lower() == ".tsv":
        warn(
            "If QuPath wrote this table, its points are read half a pixel too far right and down. "
            "In that case, add a column with the title class, which may be empty."
        )


def _is_like_qupaths(table: Table) -> bool:
    titles = table.header.cells
    has_its_titles = titles[:2] == ["x", "y"] and set(titles) <= _QUPATH_POINT_TITLES
    return has_its_titles and table.delimiter == "\t"


def is_qupath_centroid(x_title: str) -> bool:
    return _QUPATH_CENTROID.fullmatch(x_title.strip().lower()) is not None


def warn_if_several_images(table: Table) -> None:
    """QuPath exports the measurements of a whole project as one table."""
    if "Image" in table.header.cells:
        names = set(table.texts(table.header.cells.index("Image")))
        if len(names) > 1:
            warn(
                f"The table has rows from {counted(len(names), 'image')}, which are all taken to "
                "lie on one. Export a table for each image."
            )


def is_imagej(table: Table, coordinate_titles: list[str]) -> bool:
    """Its rows are numbered from 1, under no title, unless that was switched off."""
    titles = table.header.cells
    first = table.rows[0].cell(0).strip() if table.rows else ""
    is_numbered = not titles[0].strip() and first.isdecimal() and first.strip("0") != ""
    has_its_titles = not _IMAGEJ_TITLES.isdisjoint(titles) or {"Area", "Mean"} <= set(titles)
    return coordinate_titles == ["Y", "X"] and (is_numbered or has_its_titles)


def measures_areas(table: Table) -> bool:
    """ImageJ counts the centroid of an area from the corner, and a point from a pixel's centre."""
    if "Area" not in table.header.cells:
        return False
    cells = table.texts(table.header.cells.index("Area"))
    are_areas = {bool(cell.strip("0.,")) for cell in cells if is_number(cell)}
    if len(are_areas) > 1:
        warn(
            "The table mixes points and areas, which ImageJ counts half a pixel apart. All are "
            "taken for points. Measure the two kinds into separate tables."
        )
    return are_areas == {True}
