import os
import subprocess
import sys

import qtpy

from support.datasets import ROOT


def test_picking_and_closing_on_the_other_qt_binding(display):
    other = "pyside6" if qtpy.API == "pyqt6" else "pyqt6"
    chosen = "clicks_lead or drag or predicted or table or closing"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "tests/widget/test_picking.py",
        "tests/widget/test_dock.py",
        "-k",
        f"({chosen}) and not binding",
    ]
    result = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"QT_API": other}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-4000:]
