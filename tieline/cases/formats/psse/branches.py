"""A RAW file's lines, switches and transformers as branches."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from tieline.cases.formats.psse.per_unit import Element
from tieline.cases.formats.psse.ratings import Ratings
from tieline.cases.formats.psse.records import Raw, Record
from tieline.grid.network import BASE_MVA

Row = dict[str, Any]
_WINDING_OUT = {2: 2, 3: 3, 4: 1}  # by a three-winding transformer's status
_ROUNDING_PU = 1e-9  # a star's leg is a difference of impedances, so one of 0 seldom comes out as exactly 0


@dataclass
class Branches:
    """Impedances and admittances come in per unit on the file's base."""

    raw: Raw
    ratings: Ratings
    rows: list[tuple[Record, Row]] = field(default_factory=list)
    star_buses: list[tuple[Record, Row]] = field(default_factory=list)
    shunts_mva: list[tuple[str, complex]] = field(default_factory=list)  # G + jB at a bus
    rated: list[tuple[Record, int]] = field(default_factory=list)  # those in service, with their winding

    def add_line(self, record: Record) -> None:
        charging = 0.5j * record.number("B")
        grounds = record.pair("GI", "BI") + charging, record.pair("GJ", "BJ") + charging
        self._add(record, 0, record.pair("R", "X"), _ends("L", record) | self._grounded(record, *grounds, tap=1.0))

    def add_switch(self, record: Record) -> None:
        self._add(record, 0, 1j * record.number("X"), _ends("S", record))

    def add_two_windings(self, record: Record, branch: Element) -> None:
        grounds = complex(branch["g_fr"], branch["b_fr"]), complex(branch["g_to"], branch["b_to"])
        row = _ends("T", record) | self._grounded(record, *grounds, tap=branch["tap"] or 1.0)
        row |= {"tap": branch["tap"], "shift_deg": branch["shift"]}
        self._add(record, 1, complex(branch["r"], branch["x"]), row)

    def add_three_windings(self, record: Record, transformer: Element) -> None:
        """A branch from each winding to a new bus at the star point."""
        buses, in_service = [record.bus(field) for field in "IJK"], self.raw.in_service(record)
        star = f"T{'_'.join(buses)}_{record.text('CKT', '1')}"
        state = {"v_pu": transformer["star_vm"], "angle_deg": transformer["star_va"], "in_service": in_service}
        self.star_buses.append((record, {"bus": star, "beside": buses[0], "bus_type": "pq", **state}))
        windings = zip(buses, transformer["windings"], _star(transformer), strict=True)
        for number, (bus, winding, impedance) in enumerate(windings, 1):
            live = in_service and _WINDING_OUT.get(int(record.number("STAT"))) != number
            if live and number == 1:
                self.shunts_mva.append((bus, complex(transformer["mag_g"], transformer["mag_b"]) * self.raw.base_mva))
            row = {"branch": f"{star}_W{number}", "from_bus": bus, "to_bus": star, "in_service": live}
            self._add(record, number, impedance, row | {"tap": winding["tap"], "shift_deg": winding["shift"]})

    def _grounded(self, record: Record, at_from: complex, at_to: complex, tap: float) -> Row:
        """What both ends have to ground stays on the branch, and the rest goes to the buses."""
        shared = complex(_shared(at_from.real, at_to.real), _shared(at_from.imag, at_to.imag))
        if self.raw.in_service(record):
            self.shunts_mva.append((record.bus("I"), (at_from - shared) / tap**2 * self.raw.base_mva))
            self.shunts_mva.append((record.bus("J"), (at_to - shared) * self.raw.base_mva))
        total = 2 * shared * self.raw.base_mva / BASE_MVA
        return {"g": total.real, "b": total.imag}

    def _add(self, record: Record, winding: int, impedance: complex, row: Row) -> None:
        impedance *= BASE_MVA / self.raw.base_mva
        r, x = (part if abs(part) > _ROUNDING_PU else 0.0 for part in (impedance.real, impedance.imag))
        row = {"r": r, "x": x, "in_service": self.raw.in_service(record)} | self.ratings.limits(record, winding) | row
        self.rows.append((record, row))
        if row["in_service"]:
            self.rated.append((record, winding))


def _ends(kind: str, record: Record) -> Row:
    start, end = record.bus("I"), record.bus("J")
    return {"branch": f"{kind}{start}_{end}_{record.text('CKT', '1')}", "from_bus": start, "to_bus": end}


def _shared(one: float, other: float) -> float:
    return min(one, other, key=abs) if one * other > 0 else 0.0


def _star(transformer: Element) -> Iterator[complex]:
    """From the impedances between windings 1 and 2, 2 and 3, and 3 and 1."""
    between = [complex(pair["r"], pair["x"]) for pair in transformer["z"]]
    return (sum(between) / 2 - between[(at + 1) % 3] for at in range(3))
