import os
from uuid import uuid4

import pytest
import qtpy
from hypothesis import HealthCheck, settings

from support.datasets import unavailable

# With two bindings installed, pytest-qt would otherwise load another one than napari does.
os.environ["PYTEST_QT_API"] = qtpy.API

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def data_folder(tmp_path_factory, monkeypatch):
    """Keeps autosaves out of the user's own data folder."""
    monkeypatch.setenv("TIEPOINT_DATA_DIR", str(tmp_path_factory.getbasetemp() / uuid4().hex))


@pytest.fixture
def viewer():
    from napari.components import ViewerModel

    return ViewerModel()


@pytest.fixture(scope="session")
def display():
    from tiepoint.cli.display import why_no_window

    # The offscreen platform cannot draw napari's canvas.
    os.environ.pop("QT_QPA_PLATFORM", None)
    if reason := why_no_window():
        unavailable(f"{reason} `python scripts/run.py test` installs or names what is needed.")


@pytest.fixture
def plugin():
    """Makes napari know Tiepoint, even where its own fixture hides the installed plugins."""
    from npe2 import PluginManager

    if "napari-tiepoint" not in (plugins := PluginManager.instance()):
        plugins.discover()
    if "napari-tiepoint" not in plugins:
        plugins.register("napari-tiepoint")
    return "napari-tiepoint"
