"""`tieline init`: a commented experiment file to start from."""

import json
import os
from pathlib import Path

from tieline.cases.formats.folder import write_folder
from tieline.cases.invented import invented
from tieline.cases.reading.text import write_new
from tieline.cases.source import read_case
from tieline.common.catalog import CASES, EXPERIMENTS, MECHANISMS
from tieline.common.errors import InputError, Problem, suggest
from tieline.experiments.reading.study import BUILT_IN
from tieline.studies.siting.equip import equip

_STARTER = """\
# Run this with: tieline run experiment.toml
case = {case}  # a built-in name, or a path from this file
{profile}hours = {hours}
seed = 1
replications = 1  # raise it once something below is random
physics = "dc"  # or "ac"
# rating_scale = 0.8  # tighten every line

# [uncertainty]
# load_sd = 0.03  # each load strays from its profile by 3%

# [agents.genco]
# strategy = "q-learning"  # unset, everyone bids the truth

[rules.nodal]
mechanism = "lmp"

[rules.redispatch]
mechanism = "redispatch"
payment = "cost"  # a mechanism's options go beside it
"""


_EQUIPPED = """\
# Run this with: tieline run experiment.toml
# In the tables of the case, the column `invented` marks what was made up for this study. Edit them freely.
case = "case"
hours = {hours}
seed = 1
replications = 8
baseline = "redispatch"

[uncertainty]
load_sd = 0.02  # invented: each load strays from its profile by 2%
{rules}"""


def init_equipped(folder: Path, case: str) -> tuple[Path, list[Problem]]:
    """Write the case with all that it lacked, and an experiment of every mechanism. Also returns notes on it."""
    path, read = _new_experiment(folder), read_case(case)
    equipped, hours, doubts = equip(read)
    write_folder(equipped, folder / "case")
    rules = "".join(f'\n[rules.{name}]  # {one.summary}\nmechanism = "{name}"\n' for name, one in MECHANISMS.items())
    write_new({path: _EQUIPPED.format(hours=hours, rules=rules)})
    added = [Problem(f"invented: {phrase}") for phrase in invented(equipped) if phrase not in invented(read)]
    return path, [*read.notes, *added, *doubts]


def init(folder: Path, case: str | None = None, experiment: str | None = None) -> Path:
    """Write `experiment.toml`: a built-in experiment, or one for this case. A built-in case is copied out as tables."""
    if case is not None and experiment is not None:
        raise InputError(Problem("give --case or --experiment, not both"))
    path = _new_experiment(folder)
    if case is None:
        if (name := experiment or "demo") not in EXPERIMENTS:
            raise InputError(Problem(f"there is no built-in experiment '{name}'", fix=suggest(name, EXPERIMENTS)))
        write_new({path: (BUILT_IN / f"{name}.toml").read_text(encoding="utf-8")})
        return path

    read = read_case(case)
    if case in CASES:
        write_folder(read, folder / "case")
    where = "case" if case in CASES else _path_from(folder, Path(case))
    timed = len(read.profiles.columns) > 0
    profile = "" if timed else 'load_profile = "rts79"  # the case has none of its own; a CSV file works too\n'
    hours = min(168, len(read.profiles)) if timed else 168
    write_new({path: _STARTER.format(case=json.dumps(where, ensure_ascii=False), profile=profile, hours=hours)})
    return path


def _new_experiment(folder: Path) -> Path:
    if (path := folder / "experiment.toml").exists():
        raise InputError(Problem("it exists already", str(path), fix="Choose another folder."))
    return path


def _path_from(folder: Path, target: Path) -> str:
    try:
        relative = Path(os.path.relpath(target.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return target.resolve().as_posix()
    return f"./{relative}" if relative in CASES else relative
