"""From whatever a user names as a case to a `Case`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tieline.cases.adjust import with_load_profile
from tieline.cases.case import Case
from tieline.cases.formats.folder import read_folder, write_folder
from tieline.cases.formats.matpower.reader import read_matpower
from tieline.cases.formats.matpower.writer import write_matpower
from tieline.cases.formats.pandapower.reader import read_pandapower
from tieline.cases.formats.psse.reader import read_psse
from tieline.cases.formats.pypsa.reader import is_pypsa_folder, read_pypsa
from tieline.cases.formats.rts_gmlc.reader import is_rts_gmlc, read_rts_gmlc
from tieline.cases.reading.workbook import WORKBOOKS
from tieline.common.catalog import CASES
from tieline.common.errors import InputError, Problem, suggest
from tieline.common.paths import user_path

_BY_SUFFIX: dict[str, Callable[..., Case]] = {
    ".m": read_matpower,
    ".raw": read_psse,
    ".nc": read_pypsa,
    ".json": read_pandapower,
}
_BY_SUFFIX |= dict.fromkeys(WORKBOOKS, read_folder)
_BY_PACKAGE: dict[str, Callable[..., Case]] = {"pypsa": read_pypsa, "pandapower": read_pandapower}


def read_case(
    source: Any,
    *,
    import_interfaces: bool = False,
    import_real_time: bool = False,
    import_ratings: tuple[int, int] | None = None,
) -> Case:
    """Read a case.

    Args:
        source: A built-in name; the path of a folder of tables, a workbook, a MATPOWER or PSS/E RAW file, the
            RTS-GMLC folder, a PyPSA folder or netCDF file, or a pandapower JSON file; a PyPSA or pandapower network;
            or a `Case`. A built-in name wins over a path of that name, which can be written `./name`.
        import_interfaces: Also read a MATPOWER file's interface limits, `mpc.if`.
        import_real_time: Also read RTS-GMLC's real-time series of wind, sun and hydro, as each unit's `actual_profile`.
        import_ratings: Which of a RAW file's sets of ratings are the limit, and the limit after an outage. They count
            from 1, so `(1, 2)` is RATEA and RATEB.
    """
    if import_ratings is not None and (isinstance(source, Case) or _reader(source) is not read_psse):
        raise InputError(Problem("import_ratings is only for a PSS/E RAW file", fix="Edit the case's limits instead."))
    if isinstance(source, Case):
        return source
    reader = _reader(source)
    source = user_path(source) if isinstance(source, str | Path) and reader is not _built_in else source
    if import_real_time:
        if reader is not read_rts_gmlc:
            raise InputError(Problem("import_real_time is only for the RTS-GMLC folder", fix="Give an actual_profile."))
        return read_rts_gmlc(source, import_real_time=True)
    if reader is read_psse:
        return read_psse(source, import_ratings=import_ratings)
    return reader(source, import_interfaces=True) if import_interfaces and reader is read_matpower else reader(source)


def _reader(source: Any) -> Callable[..., Case]:
    if not isinstance(source, str | Path):
        for kind in type(source).__mro__:
            if reader := _BY_PACKAGE.get(kind.__module__.partition(".")[0]):
                return reader
        raise InputError(Problem(f"a {type(source).__name__} is not a case", fix="Use build_case for DataFrames."))
    if isinstance(source, str) and source in CASES:
        return _built_in

    path = user_path(source)
    if path.is_dir():
        return read_rts_gmlc if is_rts_gmlc(path) else read_pypsa if is_pypsa_folder(path) else read_folder
    if not path.exists():
        raise InputError(
            Problem("there is no such file, folder or built-in case", str(path), fix=suggest(path.name, CASES))
        )
    if path.suffix.lower() not in _BY_SUFFIX:
        fix = f"Give a folder of tables, or a file ending in {', '.join(_BY_SUFFIX)}."
        raise InputError(Problem("this kind of file is not a case", str(path), fix=fix))
    return _BY_SUFFIX[path.suffix.lower()]


def write_case(case: Case, path: str | Path) -> tuple[Problem, ...]:
    """Write a MATPOWER file if `path` ends in `.m`, else a folder of tables. Returns what could not be carried."""
    path = user_path(path)
    if path.suffix.lower() == ".m":
        return write_matpower(case, path)
    if path.suffix.lower() in (*_BY_SUFFIX, ".csv"):
        raise InputError(
            Problem("a case cannot be written in this format", str(path), fix="Name a folder, or a .m file.")
        )
    write_folder(case, path)
    return ()


def _built_in(name: str) -> Case:
    case = read_folder(Path(__file__).parent / "builtin" / name)
    if name != "rts24":
        return case
    # Its contracts follow the load, too.
    contracts = case.contracts.assign(profile=pd.Series("rts79", case.contracts.index, case.contracts["profile"].dtype))
    return replace(with_load_profile(case, "rts79"), contracts=contracts)
