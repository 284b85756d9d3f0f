"""Makes the README the front page, and the table under its heading "Manual" the sidebar.

So the pages hold no markup that a git host would show raw, and a page that the table leaves out is
a warning.
"""

import re
import shutil
from pathlib import Path


def sidebar(readme):
    """A table of contents for each row of the README's table of pages."""
    table = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    blocks = []
    for caption, cell in re.findall(r"^\| *(\w[^|]*?) *\|(.*)\|$", table, re.MULTILINE):
        links = re.findall(r"\[([^]]+)\]\(([^)#]+)\.(?:md|ipynb)\)", cell)
        entries = "".join(f"{title} <{page}>\n" for title, page in links)
        if entries:
            blocks.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    return "\n".join(blocks)


def add_sidebar(app, page, source):
    if page == app.config.root_doc:
        title, _, rest = source[0].partition("\n")
        source[0] = f"{title}\n\n{sidebar(rest)}{rest}"


def add_index(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", add_index)
    return {"parallel_read_safe": True}
