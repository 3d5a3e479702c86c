"""Every example in the docs and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import re

import numpy as np
import pytest

import tiepoint
from support.datasets import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = sorted((ROOT / "src").rglob("*.py"))


def having_examples(paths):
    chosen = [path for path in paths if ">>>" in path.read_text(encoding="utf-8")]
    return pytest.mark.parametrize("path", chosen, ids=lambda path: path.name)


@having_examples(PAGES)
def test_page_examples(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testfile(str(path), False, optionflags=options, encoding="utf-8")
    assert result.attempted
    assert not result.failed


@having_examples(SOURCES)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    result = doctest.testmod(module, extraglobs={"np": np, **vars(tiepoint)})
    assert result.attempted
    assert not result.failed


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
