"""Settings of the manual's site. From the repository's root, with the `docs` extra:

    sphinx-build -W -c docs . build/site

The source is the whole repository, so that the links among the README, the pages and the notebooks
are the same on the site as on a git host. The site needs no network to be built or read.
"""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "qiskit-crid"
release = installed_version("qiskit-crid")

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "myst_nb",
    "sphinx_copybutton",
    "qiskit_sphinx_theme",
    "site_formulas",
    "site_navigation",
    "site_reference",
]
root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/reference/*.rst",
    "notebooks/*.ipynb",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# As on a git host, a sum such as $5 starts no formula.
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
# The notebooks are shown with their stored outputs. The tests run them.
nb_execution_mode = "off"

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_numpy_docstring = False
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site/static"]
html_css_files = ["site.css"]
templates_path = ["site/templates"]
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True
