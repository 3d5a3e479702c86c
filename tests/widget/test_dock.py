import numpy as np
from numpy.testing import assert_allclose

from support.mouse import click, press
from support.naive import texture


def test_clicks_in_naparis_own_canvas_lead_to_the_right_layer(window, dock, qtbot):
    data = texture((120, 120), grain=8)
    fixed = window.add_image(data, scale=(500, 500), units=("nm", "nm"))
    moving = window.add_image(
        np.rot90(data)[::2], scale=(1, 0.5), translate=(0, 70), units=("um", "um")
    )
    press(dock.make_points)
    window.reset_view()
    qtbot.wait(50)
    for row, column in ((20, 21), (30, 101), (100, 61)):
        assert "more pair" in dock.status.value
        for side, world in (
            ("fixed", fixed.data_to_world((row, column))),
            ("moving", 1000 * np.array(moving.data_to_world(((119 - column) / 2, row)))),
        ):
            window.layers.selection.active = points = dock.points[side].value
            points.mode = "add"
            click(window.window._qt_viewer, world)
    assert "RMS error" in dock.status.value
    press(dock.warp_button)
    qtbot.waitUntil(lambda: window.layers[-1].name.endswith("registered"))
    assert_allclose(window.layers[-1].data[3:-3, 3:-3], data[3:-3, 3:-3], atol=0.05)
    assert window.layers[-1].units == fixed.units
