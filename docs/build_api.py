"""Writes api.md from the docstrings of the public names: python docs/build_api.py"""

import inspect
import re
from pathlib import Path

import qiskit_crid
from qiskit_crid import models, plot, study, testing

HEAD = """# API reference

This is the whole public interface: what is listed here keeps working in later releases, and
everything else is private. `python docs/build_api.py` makes this page from the docstrings.
"""


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]
    return str(inspect.Signature(bare))


def prose(item):
    """A Google docstring as Markdown."""
    text = re.sub(r"\n {8}", " ", inspect.cleandoc(item.__doc__ or ""))
    text = re.sub(r"^(Args|Attributes|Raises|Returns):$", r"*\1*\n", text, flags=re.M)
    return re.sub(r"^ {4}(\w+): ", r"- `\1`: ", text, flags=re.M)


def members(kind):
    for name, member in vars(kind).items():
        if name.startswith("_"):
            continue
        if isinstance(member, property):
            yield f"**`.{name}`**: {prose(member)}"
        elif inspect.isfunction(member) or isinstance(member, classmethod):
            method = getattr(kind, name)
            yield f"#### `{kind.__name__}.{name}{signature(method)}`\n\n{prose(method)}"


def entry(name, item):
    # What only the library builds has attributes to read, but no constructor to keep.
    returned = {"Backend", "BilevelResult", "Difference", "EnvelopeCurve", "Estimate", "Optimum"}
    returned |= {"Plan", "Record", "Run", "RunError", "Score", "Solution", "Study", "SweepResult"}
    returned |= {"Front", "InnerContext", "OuterContext", "SwitchPoint", "Usage"}
    title = name if name in returned else name + signature(item)
    parts = [f"### `{title}`", prose(item), *(members(item) if inspect.isclass(item) else ())]
    return "\n\n".join(parts)


def page():
    parts = [HEAD.strip()]
    for module in (qiskit_crid, models, study, plot, testing):
        parts.append(f"## `{module.__name__}`")
        items = {name: getattr(module, name) for name in sorted(module.__all__)}
        parts += [entry(name, item) for name, item in items.items() if callable(item)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
