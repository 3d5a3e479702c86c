"""Shows and corrects one image's pixel size."""

from magicgui.widgets import ComboBox, Label, LineEdit
from psygnal import Signal

from tiepoint.geometry.grid import Grid
from tiepoint.geometry.units import symbol
from tiepoint.widget.controls import row

_UNITS = ("px", "nm", "µm", "mm", "cm", "m")
_LEAST, _MOST = 1e-7, 1e6  # Beyond these, napari's sliders overflow beside other layers.


class PixelSizeEditor:
    corrected = Signal(list, str)  # Sizes and unit.
    refused = Signal(str)

    def __init__(self, side: str) -> None:
        self._grid: Grid | None = None
        self.sizes = {
            axis: LineEdit(
                name=f"{side}_size_{axis}",
                tooltip=f"The {side} image's pixel size along {axis}. Press Enter to correct it; "
                "its landmarks stay on their pixels.",
            )
            for axis in "zyx"
        }
        self._captions = {axis: Label(value=axis) for axis in "zyx"}
        self.unit = ComboBox(
            name=f"{side}_unit",
            choices=lambda _: self._units(),
            tooltip="What the numbers mean. Changing it does not convert them.",
        )
        self.aspect = Label(name=f"{side}_aspect", tooltip="The pixel's aspect ratio.")
        fields = [part for axis in "zyx" for part in (self._captions[axis], self.sizes[axis])]
        self.view = row(*fields, self.unit, self.aspect, label="pixel")
        for field in self.sizes.values():
            field.min_width = 38
            field.native.editingFinished.connect(self._submit)
        self.unit.changed.connect(self._submit)
        self.show(None)

    def show(self, grid: Grid | None) -> None:
        if grid is not None and grid == self._grid:
            return  # Spares what the user is typing.
        self._grid = grid
        self.view.enabled = grid is not None
        sizes = self._current_sizes()
        for axis, field in self.sizes.items():
            field.value = f"{sizes[axis]:.6g}" if axis in sizes else ""
            field.native.setCursorPosition(0)
        for part in (self.sizes["z"], self._captions["z"]):
            part.native.setHidden("z" not in sizes)
        self.aspect.value = ":".join(f"{size / min(sizes.values()):.3g}" for size in sizes.values())
        with self.unit.changed.blocked():
            self.unit.reset_choices()
            self.unit.value = symbol(grid.unit if grid else None)

    def _units(self) -> list[str]:
        return list(dict.fromkeys([*_UNITS, symbol(self._grid.unit if self._grid else None)]))

    def _current_sizes(self) -> dict[str, float]:
        if self._grid is None:
            return {}
        return dict(zip("zyx"[-self._grid.ndim :], self._grid.pixel_size.tolist(), strict=True))

    def _submit(self) -> None:
        grid, current = self._grid, self._current_sizes()
        if grid is None:
            return
        sizes = []
        for axis, size in current.items():
            text = self.sizes[axis].value.strip()
            try:
                # An untouched field keeps the digits that it does not show.
                sizes.append(size if text == f"{size:.6g}" else float(text.replace(",", ".")))
            except ValueError:
                sizes.append(0.0)
            if sizes[-1] != size and not _LEAST <= sizes[-1] <= _MOST:
                self._grid = None
                self.show(grid)
                self.refused.emit(
                    f"{text!r} is not a pixel size. Type a number from {_LEAST:g} to {_MOST:g}, "
                    "in a unit that suits it."
                )
                return
        if sizes != list(current.values()) or self.unit.value != symbol(grid.unit):
            self.corrected.emit(sizes, self.unit.value)
            self.view.native.setFocus()  # Or Ctrl+Z would go to the field, and not undo this.
