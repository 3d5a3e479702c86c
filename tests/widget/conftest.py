import pytest
from npe2 import PluginManager


@pytest.fixture
def dock(window):
    """The widget, opened as the Plugins menu opens it."""
    # napari's fixture hides every installed plugin.
    if "napari-tiepoint" not in (plugins := PluginManager.instance()):
        plugins.register("napari-tiepoint")
    return window.window.add_plugin_dock_widget("napari-tiepoint", "Tiepoint")[1]


@pytest.fixture
def settle(dock, qtbot):
    """Waits until no work is under way."""

    def wait():
        qtbot.wait(60)
        qtbot.waitUntil(
            lambda: not (dock.previewer.is_busy or dock.session.jobs.is_busy), timeout=60_000
        )

    return wait


@pytest.fixture
def sample(window, dock, settle):
    """The 2D sample with its five pairs; returns the link."""
    window.open_sample("napari-tiepoint", "stained_section")
    settle()
    return dock.link
