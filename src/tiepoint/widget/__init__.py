"""The dock widget: layout and wiring only."""

from tiepoint.widget.dock import TiepointWidget

__all__ = ["TiepointWidget"]
