"""Builds the API reference: a page for each name in a public `__all__`, from its docstring.

The pages are written to docs/reference/, which git ignores, and are listed at the foot of api.md.
"""

import dataclasses
import inspect
import re
import runpy
from importlib import import_module
from pathlib import Path

from sphinx.domains.python import PyObject

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "docs" / "reference"
MODULES = ["qiskit_crid", *(f"qiskit_crid.{one}" for one in ("models", "plot", "study", "testing"))]
SURFACE = runpy.run_path(str(ROOT / "tests" / "promises" / "public_surface.py"))
# The classes whose constructors are not public, and the members that are not.
RETURNED = SURFACE["RETURNED"]
INTERNAL = SURFACE["INTERNAL"]


def public(module):
    """The classes and functions of a module, by name."""
    found = import_module(module)
    items = {name: getattr(found, name) for name in sorted(found.__all__, key=str.lower)}
    return {name: item for name, item in items.items() if callable(item)}


# Each way in which a docstring may name something public, and its full name.
TARGETS = {
    spelling: f"{module}.{name}"
    for module in MODULES
    for name in public(module)
    for spelling in (name, f"{module.rpartition('.')[2]}.{name}")
    # A bare word such as `front` or `energy` is more often an argument than the function.
    if "." in spelling or "_" in spelling or spelling[0].isupper()
}


def page(module, name, item):
    title = f"{module}.{name}".removeprefix("qiskit_crid.")
    text = f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: {module}\n\n"
    if not inspect.isclass(item):
        return f"{text}.. autofunction:: {name}\n"
    signature = "()" if name in RETURNED else ""
    hidden = ", ".join(sorted({"__init__", *INTERNAL.get(name, ())}))
    return (
        f"{text}.. autoclass:: {name}{signature}\n"
        "   :members:\n"
        f"   :exclude-members: {hidden}\n"
        "   :inherited-members: BaseException, Exception, BaseSamplerV2, Sequence, tuple\n"
    )


def write_pages(app):
    pages = {
        FOLDER / f"{module}.{name}.rst": page(module, name, item)
        for module in MODULES
        for name, item in public(module).items()
    }
    FOLDER.mkdir(exist_ok=True)
    for path in set(FOLDER.glob("*.rst")) - set(pages):
        path.unlink()
    for path, text in pages.items():
        # Sphinx reads a page again whenever its file is newer.
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def list_pages(app, name, source):
    if name != "docs/api":
        return
    for module in MODULES:
        names = "".join(f"   {one}\n" for one in public(module))
        source[0] += (
            f"\n## `{module}`\n\n```{{eval-rst}}\n.. currentmodule:: {module}\n\n"
            f".. autosummary::\n   :toctree: reference\n   :signatures: none\n\n{names}```\n"
        )


def as_restructured_text(line):
    """A line of prose, with its `code` and $formulas$ as Markdown writes them."""
    parts = re.split(r"((?<!`)`[^`]+`(?!`)|\$\S[^$]*\$)", line)
    for place, part in enumerate(parts):
        inner = part[1:-1]
        if place % 2 == 0:
            parts[place] = re.sub(r"(?<![\s(])\*|\*(?![\w*])|\|", r"\\\g<0>", part)
        elif part[0] == "$":
            parts[place] = f":math:`{inner}`"
        elif inner in TARGETS:
            parts[place] = f":py:obj:`{inner} <{TARGETS[inner]}>`"
        else:
            parts[place] = f"``{inner}``"
        # Markup must end before a letter can follow it, as in "`Rival`s".
        if place % 2 and parts[place + 1][:1].isalnum():
            parts[place] += "\\ "
    return "".join(parts)


def add_inherited_attributes(kind, lines):
    """List a dataclass's inherited fields beside its own, and give each field its type."""
    if "Attributes:" not in lines:
        lines += ["", "Attributes:"]
    start = lines.index("Attributes:") + 1
    place = [*lines, ""].index("", start)
    for base in kind.__mro__[1:]:
        section = (inspect.getdoc(base) or "").partition("Attributes:\n")[2].partition("\n\n")[0]
        for entry in re.findall(r"^    \w+:.*(?:\n {8}.*)*", section, re.MULTILINE):
            if not any(line.startswith(entry.partition(":")[0] + ":") for line in lines):
                lines[place:place] = entry.splitlines()
                place += len(entry.splitlines())
    if place == start:
        del lines[start - 1]
    types = {field.name: field.type for field in dataclasses.fields(kind)}
    for number, line in enumerate(lines):
        if (found := re.match(r"    (\w+):", line)) and found[1] in types:
            lines[number] = f"    {found[1]} ({types[found[1]]}):{line[found.end() :]}"


def convert_docstring(app, what, name, item, options, lines):
    """Docstrings are written to be read in `help`, so their markup is Markdown's."""
    verbatim = False
    for number, line in enumerate(lines):
        starts = line.lstrip().startswith((">>>", ".. math::"))
        verbatim = starts or (verbatim and bool(line.strip()))
        if not verbatim:
            lines[number] = as_restructured_text(line)


def complete_docstring(app, what, name, item, options, lines):
    if what == "class" and dataclasses.is_dataclass(item):
        add_inherited_attributes(item, lines)


def setup(app):
    # Sphinx calls attributes "Variables", which here means a problem's bits and integers.
    next(one for one in PyObject.doc_field_types if one.name == "variable").label = "Attributes"
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_pages)
    # Its lists follow the code, which may have changed while the page has not.
    app.connect("env-get-outdated", lambda *_: ["docs/api"])
    # Both come before Napoleon, which turns the sections into reStructuredText.
    app.connect("autodoc-process-docstring", complete_docstring, priority=100)
    app.connect("autodoc-process-docstring", convert_docstring, priority=200)
    return {"parallel_read_safe": True}
