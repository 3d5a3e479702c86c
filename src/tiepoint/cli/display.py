"""Whether a window can be opened."""

import os
import subprocess
import sys
from importlib.util import find_spec

_PROBE = "from qtpy.QtWidgets import QApplication; QApplication([])"


def why_no_window() -> str | None:
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        return "There is no display."
    if os.getenv("QT_QPA_PLATFORM") == "offscreen":
        return "QT_QPA_PLATFORM is offscreen."
    if not any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
        return "No Qt binding is installed. For a window, install Tiepoint with the extra [app]."
    # Qt aborts its whole process when it cannot reach the display, so another process tries first.
    probe = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, errors="replace")
    if probe.returncode:
        return f"Qt cannot open the display: {' '.join(probe.stderr.strip().splitlines()[:2])}"
    return None
