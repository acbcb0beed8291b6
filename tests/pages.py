"""Running a page of the manual. `python -m tests.pages PAGE ...` writes their outputs and figures anew.

Three comments tell what to do with the block or image below them:

    <!-- file: PATH -->             save the block there
    <!-- output: FIRST ... END -->  it shows what the last block printed, from the line with FIRST to before END's
    <!-- figure: PATH -->           it shows the figure that the page has saved there
"""

import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import tomllib
import types
from contextlib import chdir, redirect_stdout
from pathlib import Path
from unittest import mock

from tests.commands import tieline_here

BLOCK = re.compile(r"^(?:<!-- (file|output):? ?(.*?) -->\n)?```(\w+)\n((?s:.*?))^```", re.MULTILINE)
FIGURE = re.compile(r"^<!-- figure: (.+) -->\n!\[.*\]\((.+)\)", re.MULTILINE)


def run_page(page):
    """Run its blocks in the working folder. Returns its text, with the outputs that they really gave."""
    script, printed = types.ModuleType("__main__"), ""

    def run(block):
        nonlocal printed
        mark, argument, language, code = block.groups()
        if mark == "output":
            return block[0].removesuffix(f"{code}```") + f"{_excerpt(printed, argument)}\n```"
        if language == "toml":
            assert tomllib.loads(code)
            argument = argument or "".join(re.findall(r"\A# (\S+\.toml)\n", code))
        if argument:
            Path(argument).parent.mkdir(exist_ok=True)
            Path(argument).write_text(code, encoding="utf-8")
        elif language == "python":
            with redirect_stdout(io.StringIO()) as out:
                exec(compile(code, page.name, "exec"), vars(script))
            printed = out.getvalue()
        elif language == "sh":
            for program, *arguments in filter(None, (shlex.split(line, comments=True) for line in code.splitlines())):
                ending = tieline_here(*arguments)
                assert (program, ending.code) == ("tieline", 0), ending.err
                printed = ending.out
        return block[0]

    with mock.patch.dict(os.environ, COLUMNS="100"):
        main, sys.modules["__main__"] = sys.modules["__main__"], script
        try:
            return BLOCK.sub(run, page.read_text(encoding="utf-8"))
        finally:
            sys.modules["__main__"] = main


def _excerpt(printed, ends):
    lines, (first, _, end) = [line.rstrip() for line in printed.splitlines()], map(str.strip, ends.partition("..."))
    lines = lines[next(at for at, line in enumerate(lines) if first in line) :]
    return "\n".join(lines[: next(at for at, line in enumerate(lines) if end in line) if end else None]).rstrip()


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            page.write_text(text := run_page(page), encoding="utf-8")
            for saved, shown in FIGURE.findall(text):
                shutil.copy(saved, page.parent / shown)
