"""Where the command line starts, and how it ends."""

import gc
import io
import os
import sys

import tieline.cli.cases
import tieline.cli.experiments
import tieline.cli.results  # noqa: F401 (importing a module adds its commands)
from tieline.cli.app import app
from tieline.common.errors import InputError, PowerFlowError, RunError, SolverError, on_command_line
from tieline.common.thresholds import OBJECTS_PER_COLLECTION


def main() -> None:
    """Exits with 2 for bad input, 1 for a failure, and 130 after Ctrl-C."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id may not fit the terminal's encoding
    try:
        with on_command_line():
            app(prog_name="tieline")
    except InputError as error:
        _stop(2, *map(str, error.problems))
    except (RunError, SolverError, PowerFlowError) as error:
        _stop(1, str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _stop(1, str(error))


def _stop(code: int, *messages: str) -> None:
    for message in messages:
        print(f"error: {message}", file=sys.stderr)
    sys.exit(code)
