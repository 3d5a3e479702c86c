"""Two ways to listen to napari: for a while, and for as long as a layer or a viewer lives."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Owner = TypeVar("Owner")


class Subscriptions:
    """Callbacks that can all be taken back at once."""

    def __init__(self) -> None:
        self._connected: list[tuple[Any, Callable[..., object]]] = []

    def add(self, emitter: Any, callback: Callable[..., object]) -> None:
        emitter.connect(callback)
        self._connected.append((emitter, callback))

    def add_each(self, events: Any, names: Iterable[str], callback: Callable[..., object]) -> None:
        """For those of the named events that exist."""
        for name in names:
            if hasattr(events, name):
                self.add(getattr(events, name), callback)

    def clear(self) -> None:
        while self._connected:
            emitter, callback = self._connected.pop()
            emitter.disconnect(callback)


class _Attachment:
    def __init__(self, owner: object, callback: Callable[[Any], object] | None) -> None:
        self.owner, self._callback = owner, callback

    def __call__(self, event: Any) -> None:
        if self._callback is not None:
            self._callback(event)


def attach(holder: Any, owner: object, callback: Callable[[Any], object] | None = None) -> None:
    """Make `owner` live as long as a layer or a layer list does, and let it hear all its events.

    So no module needs a registry of viewers or layers, and nothing is written into a user's layer.
    """
    if not any(each is owner for each in attached(holder, object)):
        holder.events.connect(_Attachment(owner, callback), position="last")


def attached(holder: Any, kind: type[Owner]) -> list[Owner]:
    owners = [each.owner for each in holder.events.callbacks if isinstance(each, _Attachment)]
    return [owner for owner in owners if isinstance(owner, kind)]


def detach(holder: Any, owner: object) -> None:
    for each in holder.events.callbacks:
        if isinstance(each, _Attachment) and each.owner is owner:
            holder.events.disconnect(each)


def unproxied(value: Any) -> Any:
    """napari hands a plugin a new proxy for an object each time, which cannot be kept weakly."""
    return getattr(value, "__wrapped__", value)
