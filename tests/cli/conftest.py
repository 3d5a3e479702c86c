import json
import sys

import pytest

from tiepoint import cli


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Returns the status, what was printed (parsed, with --json) and the error output."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["tiepoint", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capsys.readouterr()
        return stop.value.code, json.loads(out) if "--json" in arguments else out, err

    return command
