"""The fields of a RAW file's records in each revision, by PSS/E's names, and their defaults."""

from functools import cache

NO_LIMIT = 9999.0  # PSS/E's default for a generator's limits
STATUS_FIELDS = ("STATUS", "STAT", "ST", "MDC")  # a record has at most one, and 0 takes it out of service
TEXT_FIELDS = ("ID", "CKT", "NAME")

# Any other number that a record leaves out is 0.
DEFAULTS = {
    **dict.fromkeys(("IDE", "AREA", "ZONE", "VM", "VS", "STATUS", "STAT", "ST", "CW", "CZ", "CM"), 1.0),
    **dict.fromkeys(("QT", "PT"), NO_LIMIT),
    **dict.fromkeys(("QB", "PB"), -NO_LIMIT),
    "NVHI": 1.1,
    "NVLO": 0.9,
    "X": 1e-4,  # of a switch, since a line must give its own
}

# By the first revision that has them. A field in lower case is not read, nor are those after the last.
_LAYOUTS = {
    "BUS": {
        29: "I name BASKV IDE GL BL AREA ZONE VM VA",
        31: "I name BASKV IDE AREA ZONE owner VM VA NVHI NVLO",
    },
    "LOAD": {
        29: "I ID STATUS area zone PL QL IP IQ YP YQ",
        34: "I ID STAT area zone PL QL IP IQ YP YQ owner scale intrpt DGENP DGENQ DGENF",
    },
    "FIXED SHUNT": {31: "I id STATUS GL BL"},
    "GENERATOR": {
        29: "I ID PG QG QT QB VS IREG mbase zr zx rt xt gtap STAT rmpct PT PB",
        31: "I ID PG QG QT QB VS IREG mbase zr zx rt xt gtap STAT rmpct PT PB o1 f1 o2 f2 o3 f3 o4 f4 WMOD",
        35: "I ID PG QG QT QB VS IREG nreg mbase zr zx rt xt gtap STAT rmpct PT PB baslod o1 f1 o2 f2 o3 f3 o4 f4 WMOD",
    },
    "BRANCH": {
        29: "I J CKT R X B {ratings} GI BI GJ BJ ST",
        34: "I J CKT R X B NAME {ratings} GI BI GJ BJ STAT",
    },
    "SYSTEM SWITCHING DEVICE": {34: "I J CKT X {ratings} STAT"},
    "TWO-TERMINAL DC": {29: "name MDC RDC SETVL VSCHD \n IPR \n IPI"},
    "SWITCHED SHUNT": {
        29: "I modsw vswhi vswlo swrem rmidnt BINIT",
        30: "I modsw vswhi vswlo swrem rmpct rmidnt BINIT",
        32: "I modsw adjm STAT vswhi vswlo swrem rmpct rmidnt BINIT",
        35: "I id modsw adjm ST vswhi vswlo swreg nreg rmpct rmidnt BINIT",
    },
}
READ_SECTIONS = (*_LAYOUTS, "TRANSFORMER")


def rating_fields(revision: int, winding: int = 0) -> list[str]:
    """Those of a line or a switch, or else of a transformer's winding 1, 2 or 3."""
    if revision >= 34:
        return [f"RATE{winding}-{number}" if winding else f"RATE{number}" for number in range(1, 13)]
    return [f"RAT{letter}{winding}" if winding else f"RATE{letter}" for letter in "ABC"]


@cache
def field_names(section: str, revision: int, three_windings: bool) -> list[list[str]]:
    """For each line of a record."""
    if section == "TRANSFORMER":
        return _transformer(revision, three_windings)
    if section not in _LAYOUTS:
        return [[]] * (3 if section == "VSC DC LINE" else 1)
    layout = _LAYOUTS[section][max(since for since in _LAYOUTS[section] if since <= revision)]
    return [line.split() for line in layout.format(ratings=" ".join(rating_fields(revision))).split("\n")]


def _transformer(revision: int, three_windings: bool) -> list[list[str]]:
    first = ["I", "J", "K", "CKT", "CW", "CZ", "CM", "MAG1", "MAG2", "nmetr", "name", "STAT"]
    impedances = [f"{name}{pair}" for pair in ("1-2", "2-3", "3-1") for name in ("R", "X", "SBASE")]
    windings = [[f"WINDV{n}", f"NOMV{n}", f"ANG{n}", *rating_fields(revision, n), f"COD{n}"] for n in (1, 2, 3)]
    if three_windings:
        return [first, [*impedances, "VMSTAR", "ANSTAR"], *windings]
    return [first, impedances[:3], windings[0], windings[1][:2]]
