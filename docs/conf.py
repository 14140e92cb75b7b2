"""The manual and the API reference as a site. `make docs` builds it."""

import markopula as mk

project = "markopula"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme, html_title = "furo", project
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autodoc_default_options = {"members": True, "inherited-members": True}
napoleon_use_rtype, napoleon_use_ivar = False, True
add_module_names = False


def functions(module):
    """A directive for each public name. A class shows as the call that makes one."""
    names = (x for x in module.__all__ if callable(getattr(module, x)))
    names = (x for x in names if module is not mk or x.islower())
    return "\n".join(f".. autofunction:: {module.__name__}.{name}" for name in names)


def setup(app):
    modules = mk, mk.families, mk.laws, mk.credit, mk.risk, mk.options, mk.plot
    lists = {x.__name__: functions(x) for x in modules}

    def fill_in(app, name, source):
        for module, directives in lists.items():
            source[0] = source[0].replace(f".. functions of {module}\n", f"{directives}\n")

    app.connect("source-read", fill_in)
