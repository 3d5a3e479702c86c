"""The plugin and the demo, from a wheel that is unpacked away from the checkout."""

import os
import subprocess
import sys
import zipfile

import numpy as np
import skimage.io

from support.datasets import ROOT

FIND_PLUGIN = """
import npe2, tiepoint
manifest = npe2.PluginManifest.from_distribution("napari-tiepoint")
print(tiepoint.__file__, manifest.display_name, *manifest.contributions.menus, sep="\\n")
"""


def test_a_built_wheel_has_the_plugin_and_runs_the_demo_without_a_display(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    environment |= {"PYTHONPATH": str(tmp_path / "site"), "QT_QPA_PLATFORM": "offscreen"}

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, encoding="utf-8")

    package, *manifest = run("-c", FIND_PLUGIN).splitlines()
    assert package.startswith(str(tmp_path))
    assert manifest == ["Tiepoint", "napari/layers/register"]

    (tmp_path / "tiepoint-demo.png").write_text("the user's own")
    assert "tiepoint-demo-2.png" in run("-m", "tiepoint", "demo")
    assert (tmp_path / "tiepoint-demo.png").read_text() == "the user's own"
    before, after = (
        np.corrcoef(panel[..., 0].ravel(), panel[..., 1].ravel())[0, 1]
        for panel in np.hsplit(skimage.io.imread(tmp_path / "tiepoint-demo-2.png")[40:], 2)
    )
    assert after > 0.7 > 0.5 > before
