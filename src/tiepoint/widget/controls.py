"""Small building blocks on top of magicgui."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QComboBox, QScrollArea, QSizePolicy, QVBoxLayout, QWidget
from superqt import QCollapsible

_LAYOUT_MS = 30  # Two frames, after which Qt has given new widgets their sizes.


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


def show_value(control: Any, value: Any, *, renew_choices: bool = False) -> None:
    """Draw a control without its taking that for the user's doing."""
    with control.changed.blocked():
        if renew_choices:
            control.reset_choices()
        control.value = value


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


class _Choice(ComboBox):
    null_value = object()  # magicgui would keep silent when the entry for None is chosen.


def choice(name: str, choices: Sequence[Any], tooltip: str, **options: Any) -> ComboBox:
    return _narrow(_Choice(name=name, choices=choices, tooltip=tooltip, **options))


def folded(title: str, content: Container) -> QCollapsible:
    """Rare options, out of the way until they are asked for."""
    fold = QCollapsible(f"{title}…")
    fold.setDuration(0)
    fold.setCollapsedIcon(QIcon())
    fold.setExpandedIcon(QIcon())
    fold.addWidget(content.native)
    fold.layout().setContentsMargins(0, 0, 0, 0)
    fold.content().layout().setContentsMargins(0, 0, 0, 0)
    return fold


def page(*parts: Any, stretch: Any = None) -> QScrollArea:
    """A tab's content. It scrolls, so that it never makes the window larger than the screen."""
    content = QWidget()
    layout = QVBoxLayout(content)
    layout.setContentsMargins(2, 4, 2, 2)
    layout.setSpacing(4)
    for part in parts:
        layout.addWidget(getattr(part, "native", part), int(part is stretch))
    if stretch is None:
        layout.addStretch()
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setWidget(content)
    return area


def later(owner: QWidget, action: Callable[[], object]) -> None:
    """Once Qt has laid out the window, unless the owner is gone by then."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    timer.start(_LAYOUT_MS)


def _narrow(box: ComboBox) -> ComboBox:
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(5)
    return box


class LayerChoice(_Choice):
    """Chooses a layer or none, and keeps its choice while layers come, go and are renamed."""

    value: Any
    choices: Any

    def __init__(
        self,
        offered: Callable[[], Sequence[Any]],
        nothing: str,
        title: Callable[[Any], str] = lambda layer: layer.name,
        **options: Any,
    ) -> None:
        self._title = title
        self._offered, self._nothing = offered, nothing
        super().__init__(choices=lambda _: self._entries(), **options)
        _narrow(self)

    def _entries(self) -> list[tuple[str, Any]]:
        entries = {self._nothing: None}
        for layer in self._offered():
            name = self._title(layer)
            while name in entries:  # magicgui tells entries apart by their text.
                name += " "
            entries[name] = layer
        return list(entries.items())

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever its layers change, which is no choice of the user's."""
        entries = self._entries()
        shown = [self.native.itemText(index) for index in range(self.native.count())]
        if list(zip(shown, self.choices, strict=True)) != entries:
            chosen = self.value
            with self.changed.blocked():
                self.choices = []
                self.choices = entries
                self.value = chosen if chosen in self.choices else None
