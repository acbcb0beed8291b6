"""A RAW file's lines, switches and transformers as branches. Impedances come from powerio on the file's base."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tieline.cases.formats.psse.records import Raw, Record
from tieline.grid.network import BASE_MVA

Row = dict[str, Any]
Element = Mapping[str, Any]
_WINDING_OUT = {2: 1, 3: 2, 4: 0}  # by a three-winding transformer's status


@dataclass
class Branches:
    rows: list[tuple[Record, Row]] = field(default_factory=list)
    star_buses: list[tuple[Record, Row]] = field(default_factory=list)
    shunts_mva: list[tuple[int, complex]] = field(default_factory=list)  # G + jB at a bus

    def add(self, record: Record, branch: Element, kind: str, raw: Raw) -> None:
        """What both ends have to ground stays on the branch, and the rest goes to the buses."""
        ends, tap = (branch["from_id"], branch["to_id"]), branch["tap"] or 1.0
        grounds = complex(branch["g_fr"], branch["b_fr"]), complex(branch["g_to"], branch["b_to"])
        shared = complex(_shared(grounds[0].real, grounds[1].real), _shared(grounds[0].imag, grounds[1].imag))
        if branch["in_service"]:
            self.shunts_mva.append((ends[0], (grounds[0] - shared) / tap**2 * raw.base_mva))
            self.shunts_mva.append((ends[1], (grounds[1] - shared) * raw.base_mva))
        name = f"{kind}{ends[0]}_{ends[1]}_{record.text(3 if kind == 'T' else 2, '1')}"
        total = 2 * shared * raw.base_mva / BASE_MVA
        row = _row(name, *ends, complex(branch["r"], branch["x"]), branch, raw)
        self.rows.append((record, row | {"g": total.real, "b": total.imag, "in_service": branch["in_service"]}))

    def add_switch(self, record: Record, switch: Element, raw: Raw) -> None:
        ends = switch["from_id"], switch["to_id"]
        ratings = {"tap": 1.0, "shift": 0.0, "rate_a": record.number(4), "rate_c": record.number(6)}
        row = _row(f"S{ends[0]}_{ends[1]}_{record.text(2, '1')}", *ends, 1j * record.number(3, 1e-4), ratings, raw)
        self.rows.append((record, row | {"in_service": switch["closed"]}))

    def add_three_windings(self, record: Record, transformer: Element, raw: Raw) -> None:
        """A branch from each winding to a new bus at the star point."""
        windings, status = transformer["windings"], int(record.number(11, 1))
        star = f"T{'_'.join(str(winding['bus']) for winding in windings)}_{record.text(3, '1')}"
        live = [status != 0 and _WINDING_OUT.get(status) != at for at in range(3)]
        state = {"v_pu": transformer["star_vm"], "angle_deg": transformer["star_va"], "in_service": status != 0}
        self.star_buses.append((record, {"bus": star, "beside": windings[0]["bus"], "bus_type": "pq", **state}))
        if live[0]:
            magnetising = complex(transformer["mag_g"], transformer["mag_b"])
            self.shunts_mva.append((windings[0]["bus"], magnetising * raw.base_mva))
        for at, (winding, impedance) in enumerate(zip(windings, _star(transformer), strict=True)):
            row = _row(f"{star}_W{at + 1}", winding["bus"], star, impedance, winding, raw)
            self.rows.append((record, row | {"in_service": live[at]}))


def _shared(one: float, other: float) -> float:
    return min(one, other, key=abs) if one * other > 0 else 0.0


def _star(transformer: Element) -> Iterator[complex]:
    """From the impedances between windings 1 and 2, 2 and 3, and 3 and 1."""
    between = [complex(pair["r"], pair["x"]) for pair in transformer["z"]]
    return (sum(between) / 2 - between[(at + 1) % 3] for at in range(3))


def _row(name: str, from_bus: object, to_bus: object, impedance: complex, element: Element, raw: Raw) -> Row:
    impedance *= BASE_MVA / raw.base_mva
    return {
        "branch": name,
        "from_bus": str(from_bus),
        "to_bus": str(to_bus),
        "r": impedance.real,
        "x": impedance.imag,
        "tap": element["tap"],
        "shift_deg": element["shift"],
        "limit_mw": element["rate_a"] or np.inf,
        "emergency_limit_mw": element["rate_c"] or np.nan,
    }
