"""Brings into the built manual the files outside `docs/` that its pages link to."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = ("README.md", "CONTRIBUTING.md", "LICENSE", "CITATION.cff", "examples/")


def on_files(files, config):
    for path in (path for name in OUTSIDE for path in ROOT.glob(name + "*.*" * name.endswith("/"))):
        name = path.relative_to(ROOT).as_posix().replace("README", "index")
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    """On the site, those files stand beside the pages."""
    markdown = re.sub(rf"\]\((?:docs/|\.\./(?={'|'.join(OUTSIDE)}))", "](", markdown)
    return markdown.replace("](README.md", "](index.md")
