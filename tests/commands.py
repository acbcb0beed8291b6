"""The command line, in this process or in one of its own."""

import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

from tieline.cli import main


class Ending(NamedTuple):
    code: int
    out: str
    err: str


def tieline_here(*arguments):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with mock.patch("sys.argv", ["tieline", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    return Ending(code, out.getvalue(), err.getvalue())


def start_tieline(*arguments, **options):
    command = [sys.executable, "-m", "tieline", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
