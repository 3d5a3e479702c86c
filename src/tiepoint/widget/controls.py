"""Small building blocks on top of magicgui."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QSizePolicy


def text_label(name: str, colour: str | None = None) -> Label:
    """Wrapped plain text: layer and pair names must never be read as HTML."""
    label = Label(name=name, label="")
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    if colour:
        label.native.setStyleSheet(f"border-left: 3px solid {colour}; padding-left: 4px;")
    return label


def show_text(label: Label, text: str) -> None:
    label.value = text
    label.native.setHidden(not text)


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    control = PushButton(text=text, name=text.lower().replace(" ", "_"), tooltip=tooltip)
    control.changed.connect(lambda: action())
    return control


def row(*widgets: Any, label: str = "", labels: bool = False) -> Container:
    return _tight(Container(widgets=widgets, layout="horizontal", labels=labels, label=label))


def column(*widgets: Any, labels: bool = False) -> Container:
    return _tight(Container(widgets=widgets, labels=labels))


def _tight(container: Container) -> Container:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    return container


class LayerChoice(ComboBox):
    """Chooses a layer or none, and keeps its choice while layers come, go and are renamed."""

    value: Any
    choices: Any

    def __init__(self, offered: Callable[[], Sequence[Any]], nothing: str, **options: Any) -> None:
        self._offered, self._nothing = offered, nothing
        super().__init__(choices=lambda _: self._entries(), **options)
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.native.setMinimumContentsLength(8)

    def _entries(self) -> list[tuple[str, Any]]:
        return [(self._nothing, None), *((layer.name, layer) for layer in self._offered())]

    def reset_choices(self, *_: Any) -> None:
        entries = self._entries()
        shown = [self.native.itemText(index) for index in range(self.native.count())]
        if list(zip(shown, self.choices, strict=True)) == entries:
            return
        chosen = self.value
        with self.changed.blocked():
            self.choices = []
            self.choices = entries
            self.value = chosen if chosen in self.choices else None
        if self.value != chosen:
            self.changed.emit(self.value)
