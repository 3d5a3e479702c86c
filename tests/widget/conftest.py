import pytest
from npe2 import PluginManager


@pytest.fixture
def dock(window):
    """The widget, opened as the Plugins menu opens it."""
    # napari's fixture hides every installed plugin.
    if "napari-tiepoint" not in (plugins := PluginManager.instance()):
        plugins.register("napari-tiepoint")
    return window.window.add_plugin_dock_widget("napari-tiepoint", "Tiepoint")[1]
