"""A stored result folder, opened for reading. It holds only Parquet, JSON and TOML, so opening it runs no code."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from tieline.common import display
from tieline.common.errors import InputError, Problem, argument, suggest, whole_number
from tieline.common.paths import user_path
from tieline.results.columns import DETAILS, HOURS

FORMAT = 3
TABLES = ("hours", *DETAILS, "timings", "buses", "branches", "interface_branches")
_TO_RECORD = {
    "market_power": "Set market_power_hours.",
    "regret": "Set regret_hours.",
    "deviations": "Set regret_hours, in a run whose agents learn.",
    "zones": "Give the buses zones, and run it with `prices` in `record`.",
    "trade_limits": "Give a rule a zonal or flow-based pool, and run it with `prices` in `record`.",
    "zone_accounts": "Give the buses zones, and run it with `accounts` in `record`.",
    "interfaces": "Give the case interfaces, and run it with `flows` in `record`.",
    "limits": "Run it again with `flows` in `record`.",
}


class ResultFolder:
    """Each table is read whole when it is first asked for. `table` and `parts` read less."""

    def __init__(self, path: str | Path) -> None:
        self.path = user_path(path)
        self.manifest = read_manifest(self.path)

    def __repr__(self) -> str:
        return f"<Results in {self.path}: {', '.join(self.rules)}{'' if self.complete else ' (incomplete)'}>"

    def _repr_html_(self) -> str:
        manifest = self.manifest
        size = f"{len(manifest['points']):,} point(s) and {manifest['replications']:,} replication(s)"
        stored = ", ".join(name for name in TABLES if self.has(name))
        rows = []
        for rule in self.rules if self.has("hours") else ():
            hours = self.table("hours", ["status", "congested"], rule=rule)
            counts = len(hours), (hours["status"] != "ok").sum(), hours["congested"].sum()
            mechanism = ", then ".join(manifest["points"][0]["rules"][rule]["mechanism"])
            rows.append([rule, mechanism, *(f"{count:,}" for count in counts)])
        return display.block(
            display.paragraph(f"{'Results' if self.complete else 'Incomplete results'} in {self.path}, with {size}."),
            display.table(("Rule", "Mechanism", "Hours stored", "Failed", "Congested"), rows, text_columns=(0, 1)),
            display.paragraph(f"The tables are {stored}. tieline.compare ranks the rules."),
        )

    @property
    def rules(self) -> list[str]:
        return list(self.manifest["rules"])

    @property
    def complete(self) -> bool:
        return bool(self.manifest["complete"])

    @property
    def points(self) -> pd.DataFrame:
        """The swept values, by `point`."""
        return pd.DataFrame([point["values"] for point in self.manifest["points"]]).rename_axis("point")

    @cached_property
    def hours(self) -> pd.DataFrame:
        return self.table("hours")

    @cached_property
    def prices(self) -> pd.DataFrame:
        return self.table("prices")

    @cached_property
    def flows(self) -> pd.DataFrame:
        return self.table("flows")

    @cached_property
    def interfaces(self) -> pd.DataFrame:
        return self.table("interfaces")

    @cached_property
    def limits(self) -> pd.DataFrame:
        return self.table("limits")

    @cached_property
    def trade_limits(self) -> pd.DataFrame:
        return self.table("trade_limits")

    @cached_property
    def zones(self) -> pd.DataFrame:
        return self.table("zones")

    @cached_property
    def accounts(self) -> pd.DataFrame:
        return self.table("accounts")

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        return self.table("dispatch")

    @cached_property
    def market_power(self) -> pd.DataFrame:
        return self.table("market_power")

    @cached_property
    def regret(self) -> pd.DataFrame:
        return self.table("regret")

    def has(self, name: str) -> bool:
        return any((self.path / name).glob("[!.]*.parquet"))

    def table(self, name: str, columns: Sequence[str] | None = None, **equal: object) -> pd.DataFrame:
        """Some columns and rows of a table, as in `table("prices", rule="nodal", replication=0)`."""
        return self._read(name, self._files(name, equal), columns, equal)

    def parts(self, name: str, columns: Sequence[str] | None = None, **equal: object) -> Iterator[pd.DataFrame]:
        """The same a piece at a time, in order. Each piece is some whole hours of one point, rule and replication."""
        for file in self._files(name, equal):
            if len(part := self._read(name, [file], columns, equal)):
                yield part

    def _files(self, name: str, equal: dict[str, object]) -> list[Path]:
        if name not in TABLES:
            raise InputError(Problem(f"there is no table '{name}'", str(self.path), fix=suggest(name, TABLES)))
        if not self.has(name):
            fix = _TO_RECORD.get(name, "Add it to `record`." if name in DETAILS else "")
            raise InputError(Problem(f"the table '{name}' was not recorded", str(self.path), fix=fix))
        if isinstance(equal.get("rule"), str):
            checked_run(self, str(equal["rule"]), 0, 0)
        # A file's name says whose rows it holds, so the others need not be opened.
        rule = self.rules.index(str(equal["rule"])) if equal.get("rule") in self.rules else None
        marks = {"p{:05}": equal.get("point"), "-rule{:04}-": rule, "-r{:05}-": equal.get("replication")}
        wanted = [mark.format(number) for mark, number in marks.items() if isinstance(number, Integral)]
        files = sorted((self.path / name).glob("[!.]*.parquet"))
        return [file for file in files if all(mark in file.name for mark in wanted)] or files[:1]

    def _read(
        self, name: str, files: list[Path], columns: Sequence[str] | None, equal: dict[str, object]
    ) -> pd.DataFrame:
        wanted = ds.scalar(True)
        for column, value in equal.items():
            wanted &= ds.field(column) == value
        try:
            # PyArrow takes a relative path with a colon for a URI.
            source = ds.dataset([str(file.absolute()) for file in files], format="parquet")
            # A part from an earlier format lacks the later columns, which are then null.
            for column in DETAILS[name][1] if name in DETAILS else HOURS if name == "hours" else ():
                if column not in source.schema.names:
                    source = source.replace_schema(source.schema.append(pa.field(column, pa.float64())))
            frame: pd.DataFrame = source.to_table(columns=columns and list(columns), filter=wanted).to_pandas()
        except (pa.ArrowException, OSError) as error:
            raise InputError(Problem(f"cannot be read: {error}", str(self.path / name))) from None
        return frame


def opened(results: ResultFolder | str | Path) -> ResultFolder:
    return results if isinstance(results, ResultFolder) else ResultFolder(results)


def checked_run(results: ResultFolder, rule: str | None, replication: int, point: int) -> tuple[str, int, int]:
    """These three, if they name a run of the experiment. By default the rule is its first."""
    if rule is not None and rule not in results.rules:
        raise InputError(
            Problem(f"there is no rule '{rule}'", place=argument("rule"), fix=suggest(str(rule), results.rules))
        )
    replication = whole_number(replication, "replication", results.manifest["replications"])
    return rule or results.rules[0], replication, whole_number(point, "point", len(results.manifest["points"]))


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(Problem("this is not a result folder: it has no manifest.json", str(folder)))
    try:
        manifest = json.loads(path.read_bytes())
        stored, _ = int(manifest["format"]), manifest["identity"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(Problem("this is not a Tieline manifest, or it is damaged", str(path))) from None
    if stored > FORMAT:
        raise InputError(
            Problem(f"format {stored} is newer than this release knows", str(path), fix="Upgrade Tieline.")
        )
    return dict(manifest)
