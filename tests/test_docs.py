"""Every example in the docs and the docstrings runs, and prints what it shows.

The reference page is up to date, and the docstrings from which it is made are complete.
"""

import doctest
import importlib
import inspect
import re
import runpy
from types import SimpleNamespace

import numpy as np
import pytest

import tiepoint
from support.datasets import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = sorted((ROOT / "src").rglob("*.py"))
reference = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts" / "reference.py")))


def having_examples(paths):
    chosen = [path for path in paths if ">>>" in path.read_text(encoding="utf-8")]
    return pytest.mark.parametrize("path", chosen, ids=lambda path: path.name)


# The reference page's examples are those of the docstrings, which the next test runs.
@having_examples([page for page in PAGES if page != reference.PAGE])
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


def test_reference_is_up_to_date():
    written = reference.PAGE.read_text(encoding="utf-8")
    assert written == reference.page(), "Run `python scripts/reference.py`."


def test_a_class_with_only_attributes_is_described_without_a_constructor():
    class Result:
        """A result.

        Attributes
        ----------
        size : int
            How large it is.
        """

    described = list(reference.described("Result", Result))
    assert described == ["A result.", "**Attributes**", "- `size` (int): How large it is."]


def test_reference_holds_nothing_that_depends_on_the_installation():
    assert re.findall(r" at 0x|<factory>|<class |np\.float|numpy\.", reference.page()) == []


def public_objects():
    for module in reference.MODULES:
        for name, value in reference.exported(module).items():
            yield f"{module}.{name}", value
            if inspect.isclass(value):
                for member, each in reference.members(value).items():
                    yield f"{module}.{name}.{member}", each


def gaps_in_docstring(value):
    sections = reference.sections(value)
    # A dataclass without a docstring is given its signature for one.
    if not sections[""] or (
        inspect.isclass(value) and sections[""].startswith(f"{value.__name__}(")
    ):
        yield "has no docstring"
    if inspect.isclass(value) or reference.is_property(value):
        return
    entries = reference.entries(sections.get("Parameters", ""))
    named = {name.lstrip("*") for names, _, _ in entries for name in names.split(", ")}
    for parameter in reference.parameters(value):
        if parameter.name not in named:
            yield f"does not name {parameter.name} under Parameters"
    returns_nothing = inspect.signature(value).return_annotation in (None, "None")
    if not (returns_nothing or sections.get("Returns")):
        yield "has no Returns section"


def test_public_docstrings_are_complete():
    found = dict(public_objects())
    assert {"tiepoint.Transform.from_parts", "tiepoint.Report.comparison"} <= found.keys()
    assert [f"{name} {gap}" for name in found for gap in gaps_in_docstring(found[name])] == []
