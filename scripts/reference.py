#!/usr/bin/env python3
"""Writes docs/reference.md from the docstrings. Run it where Tiepoint is installed.

python scripts/reference.py
"""

import inspect
import re
import textwrap
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import FunctionType

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference.md"
# Each public module, and what a script writes before its names.
MODULES = {"tiepoint": "tp", "tiepoint.io": "io", "tiepoint.layers": "layers"}
LIST_SECTIONS = {"Parameters", "Attributes", "Returns", "Raises"}
METHOD_TYPES = (FunctionType, classmethod, staticmethod)
WIDTH = 100
INTRODUCTION = """\
<!-- Written by `python scripts/reference.py`. Edit the docstrings, and run it again. -->

# Reference

This page lists every public function and class. The headings assume these imports:

```python
import tiepoint as tp
from tiepoint import io, layers
```

The examples mostly leave these prefixes out, so `Grid` stands for `tp.Grid`, and `np` is NumPy. In
the shape of an array, N is the number of points and D the number of spatial axes, which is 2 or 3.
The arguments after a `*` in a signature must be passed by name."""


def exported(module):
    """The public names of a module, each with its function or class."""
    module = import_module(module)
    return {name: getattr(module, name) for name in module.__all__}


def members(owner):
    """The public methods and properties that a class defines, in the order of its source."""
    return {
        name: getattr(owner, name)
        for name, value in vars(owner).items()
        if not name.startswith("_") and (is_property(value) or isinstance(value, METHOD_TYPES))
    }


def is_property(value):
    return isinstance(value, property | cached_property)


def sections(value):
    """The text of a numpydoc docstring by section title. The opening text has the title ""."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    texts = (text.strip() for text in parts[::2])
    return dict(zip(["", *parts[1::2]], texts, strict=True))


def entries(section):
    """The names, the type and the description of each entry in a section such as Parameters."""
    for head, description in re.findall(r"^(\S.*)((?:\n+ .*)*)", section, flags=re.M):
        names, _, kind = head.partition(" : ")
        yield names, kind, " ".join(description.split())


def parameters(value):
    return [each for each in inspect.signature(value).parameters.values() if each.name != "self"]


def signature(name, value):
    """Without annotations, whose text depends on the versions of Python and NumPy."""
    shown = parameters(value)
    if inspect.isclass(value):  # Fields that the docstring does not name are internal.
        named = re.findall(r"\w+", " ".join(e[0] for e in entries(sections(value)["Parameters"])))
        shown = [each for each in shown if each.name in named]
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in shown])
    text = f"{name}{bare}".replace("<factory>", "...").replace("'", '"')
    return textwrap.fill(text, WIDTH, subsequent_indent="    ")


def bullet(title, names, kind, description):
    if title in ("Parameters", "Attributes"):
        names = ", ".join(f"`{name}`" for name in names.split(", "))
    head = f"{names} ({kind})" if kind else names
    text = f"- {head}: {description}" if description else f"- {head}"
    return textwrap.fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def anchor(heading):
    """The target by which GitHub links to a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def code(text):
    return f"```python\n{text}\n```"


def has_public_constructor(owner):
    """Results and errors have none, and so their docstrings name no parameters."""
    return "Parameters" in sections(owner) and not issubclass(owner, Exception)


def described(name, value):
    """The paragraphs on one function, method or class, without its members."""
    if not inspect.isclass(value) or has_public_constructor(value):
        yield code(signature(name, value))
    for title, text in sections(value).items():
        if title:
            yield f"**{title}**"
        if title in LIST_SECTIONS:
            yield "\n".join(bullet(title, *entry) for entry in entries(text))
        else:
            yield code(text) if title == "Examples" else text


def described_members(owner):
    found = members(owner)
    if properties := [
        bullet("Attributes", name, "", " ".join(value.__doc__.split()))
        for name, value in found.items()
        if is_property(value)
    ]:
        yield "**Properties**"
        yield "\n".join(properties)
    for name, value in found.items():
        if not is_property(value):
            yield f"#### `{owner.__name__}.{name}`"
            yield from described(f"{owner.__name__}.{name}", value)


def paragraphs():
    yield INTRODUCTION
    for module, prefix in MODULES.items():
        names = exported(module)
        yield f"## `{module}`"
        yield inspect.getdoc(import_module(module))
        # The word "class" keeps the anchors of Link and link apart.
        kinds = {name: "class " * inspect.isclass(value) for name, value in names.items()}
        links = (f"[`{name}`](#{anchor(f'{kinds[name]}{prefix}.{name}')})" for name in names)
        yield textwrap.fill(", ".join(links), WIDTH, break_on_hyphens=False)
        for name, value in names.items():
            yield f"### {kinds[name]}`{prefix}.{name}`"
            yield from described(f"{prefix}.{name}", value)
            if inspect.isclass(value):
                yield from described_members(value)


def page():
    return "\n\n".join(paragraphs()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
