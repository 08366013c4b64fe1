"""The Sphinx configuration of the manual. `make docs` builds it into build/docs."""

from docutils import nodes
from docutils.utils.math import latex2mathml

import lqo_sparse

project = "lqo-sparse"
release = lqo_sparse.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinxarg.ext",
]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # They would turn the two hyphens of a flag into a dash, and x' into x’.

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"  # The docstrings give the types.
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # Otherwise words in a type, such as "shape", link to unrelated names.
napoleon_use_rtype = False
# On a file system that ignores case, this page would overwrite that of the function `surrogate`.
autosummary_filename_map = {"lqo_sparse.Surrogate": "lqo_sparse.Surrogate-class"}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"**": ["site-navigation"]}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_math_renderer = "mathml"


def _write_mathml(translator, node):
    """Render an equation as MathML.

    Sphinx's default, MathJax, is fetched by the reader's browser. MathML also works offline, and
    an error in the TeX stops the build. Write derivatives with primes: a dot accent
    is invisible with some fonts.
    """
    as_block = isinstance(node, nodes.math_block)
    mathml = latex2mathml.tex2mathml(node.astext(), as_block=as_block)
    translator.body.append(f'<div class="equation">{mathml}</div>' if as_block else mathml)
    raise nodes.SkipNode


def _set_dashes(app, doctree):
    """Set the dash after each parameter's name, which Sphinx leaves to the smart quotes."""
    for text in list(doctree.findall(nodes.Text)):
        if " -- " in text and isinstance(text.parent, nodes.paragraph):
            text.parent.replace(text, nodes.Text(text.replace(" -- ", " – ")))


def setup(app):
    app.connect("doctree-read", _set_dashes)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
