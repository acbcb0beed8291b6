"""HTML from the templates. Whatever goes in is escaped, unless the template says that it is safe."""

from jinja2 import Environment, PackageLoader, StrictUndefined


def rendered_page(template: str, **values: object) -> str:
    loader = PackageLoader("tieline.analysis.pages")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return templates.get_template(template).render(**values)
