"""Real mouse events on a napari canvas."""

import numpy as np
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


def screen_position(qt_viewer, world):
    canvas, camera = qt_viewer.canvas.native, qt_viewer.viewer.scene.camera
    offset = (np.asarray(world)[-2:] - camera.center[-2:]) * camera.zoom
    row, column = np.rint(offset + np.array([canvas.height(), canvas.width()]) / 2)
    assert 0 <= row < canvas.height(), "the point is off the canvas"
    assert 0 <= column < canvas.width(), "the point is off the canvas"
    return QPoint(int(column), int(row))


def click(qt_viewer, world, button=LEFT):
    QTest.mouseClick(qt_viewer.canvas.native, button, PLAIN, screen_position(qt_viewer, world))
    QTest.qWait(5)


def press(control):
    QTest.mouseClick(control.native, LEFT)


def type_into(field, text):
    field.native.selectAll()
    QTest.keyClicks(field.native, text)
    QTest.keyClick(field.native, Qt.Key.Key_Return)
