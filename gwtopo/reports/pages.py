"""Fill the templates of the pages."""

import base64
from functools import cache

import jinja2


def render(template: str, **content: object) -> str:
    """Fill one of the package's pages. Every value is escaped, so users' text stays text."""
    return _environment().get_template(template).render(content)


@cache
def _environment() -> jinja2.Environment:
    """It keeps the templates that it has compiled."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gwtopo.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(count="{:,}".format, png=_embedded)
    return environment


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
