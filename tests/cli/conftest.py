import json
import sys

import pytest

from tiepoint import cli


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, request):
    """Returns the status, what was printed (parsed, with --json) and the error output.

    A verdict takes seconds, so only the tests that are marked `verdict` get one.
    """
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        if arguments[:1] == ("register",) and not request.node.get_closest_marker("verdict"):
            arguments = ("register", "--no-verdict", *arguments[1:])
        monkeypatch.setattr(sys, "argv", ["tiepoint", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capsys.readouterr()
        return stop.value.code, json.loads(out) if "--json" in arguments else out, err

    return command
