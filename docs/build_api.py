"""Writes api.md from the docstrings of the public names: python docs/build_api.py"""

import dataclasses
import inspect
import re
from pathlib import Path

import qiskit_crid
from qiskit_crid import models, plot, study, testing

HEAD = """# API reference

This is the whole public interface: what is listed here keeps working in later releases, and
everything else is private. `python docs/build_api.py` makes this page from the docstrings.

| Type | Meaning |
|---|---|
| `Floats`, `Bits` | A NumPy array of `float64`; of bitstrings packed as in Qiskit's `BitArray` |
| `Bounds`, `Controls` | A mapping from a `Parameter`, or its name, to `(low, high)`; to a number |
| `Sense` | `"min"` or `"max"` |
| `FilePath` | A `str` or a path object |
| `Steps`, `Request`, `Readings`, `Answer` | See [Write your own strategy](extending.md) |
"""


def signature(name, function):
    """A block of code with the types as the source writes them."""
    found = inspect.signature(function)
    parts = []
    for parameter in found.parameters.values():
        if parameter.name == "self":
            continue
        if parameter.kind == parameter.KEYWORD_ONLY and not any(p[0] == "*" for p in parts):
            parts.append("*")
        stars = "*" * (parameter.kind == parameter.VAR_POSITIONAL)
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        parts.append(f"{stars}{parameter.name}: {parameter.annotation}{default}")
    returns = "" if inspect.isclass(function) else f" -> {found.return_annotation}"
    text = f"{name}({', '.join(parts)}){returns}"
    if len(text) > 96:
        text = f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){returns}"
    return f"```py\n{text}\n```"


def described(kind):
    """A class's docstring with the type of each field, and the fields that it inherits."""
    text = prose(kind)
    if not dataclasses.is_dataclass(kind):
        return text
    for base in kind.__mro__[1:]:
        if dataclasses.is_dataclass(base):
            for line in re.findall(r"^- `\w+`: .*", prose(base), flags=re.M):
                text += f"\n{line}" * (line.split(":")[0] not in text)
    for field in dataclasses.fields(kind):
        text = text.replace(f"- `{field.name}`: ", f"- `{field.name}` (`{field.type}`): ")
    return text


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
            kind_of = inspect.signature(member.fget).return_annotation
            yield f"**`.{name}`** (`{kind_of}`): {prose(member)}"
        elif inspect.isfunction(member) or isinstance(member, classmethod):
            method = getattr(kind, name)
            yield f"#### `{kind.__name__}.{name}`\n\n{signature(name, method)}\n\n{prose(method)}"


def entry(name, item):
    # What only the library builds has attributes to read, but no constructor to keep.
    returned = {"Backend", "BilevelResult", "Difference", "EnvelopeCurve", "Estimate", "Optimum"}
    returned |= {"Plan", "Record", "Run", "RunError", "Score", "Solution", "Study", "SweepResult"}
    returned |= {"Front", "InnerContext", "OuterContext", "SwitchPoint", "Usage"}
    parts = [f"### `{name}`"]
    if name not in returned and not inspect.isabstract(item):
        parts.append(signature(name, item))
    parts += [described(item), *members(item)] if inspect.isclass(item) else [prose(item)]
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
