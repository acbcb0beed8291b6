"""A small case, as DataFrames and as files, for the tests of the table readers."""

import io

import numpy as np
import pandas as pd
import pytest

from tieline.cases.build import build_case, case_tables
from tieline.common.errors import InputError

TEXTS = {
    "buses": "bus,zone\n01,Zürich\nNA,Zürich\n10,West\n",
    "branches": "branch,from_bus,to_bus,x,limit_mw\na,01,NA,0.125,1500\nb,NA,10,0.2,\n",
    "generators": "generator,bus,p_max_mw,cost,profile\ng1,01,1250.5,20.25,\ng2,10,300,-5.5,wind\n",
    "loads": "load,bus,p_mw\nl1,NA,1100.75\nl2,10,50\n",
    "profiles": "hour,wind\n0,0.5\n1,0.25\n",
}
EXTRAS = {
    "generators": "generator,bus,p_max_mw,cost,profile,renewable\ng1,01,1250.5,,,\ng2,10,300,-5.5,wind,no\n",
    "cost_curves": "generator,p_mw,total_cost\ng1,0,5\ng1,100,2000\ng1,1250.5,40000\n",
    "demand_bids": "demand_bid,bus,p_mw,value,owner\nd,10,5,80,Acme\n",
    "drrs": "drr,bus,p_mw,cost\nr,NA,5,20\n",
    "upfcs": "upfc,branch\nu,10-NA\n",
    "contracts": "contract,seller,buyer,p_mw,price\nc,g1,,30,25\nc,,l1,20,\nc,,l2,10,\n",
    "storage": "storage,bus,p_mw,energy_mwh\ns,01,10,40\n",
    "links": "link,from_bus,to_bus,limit_mw,reverse_limit_mw\nk,01,10,70,0\n",
    "transfers": "from_zone,to_zone,limit_mw\nZürich,West,9\nWest,Zürich,8\n",
}


def frames(**texts):
    """The tables as text cells, with rows numbered as in a file."""
    tables = {}
    for name, text in (TEXTS | texts).items():
        table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        tables[name] = table.set_axis(pd.Index(np.arange(len(table)) + 2, name="row"))
    return tables


def small_case(**texts):
    return build_case(frames(**texts))


def write_files(folder, **contents):
    folder.mkdir(exist_ok=True)
    for name, content in (TEXTS | contents).items():
        (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def refusal(function, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keywords)
    return str(caught.value)


def assert_same_case(one, other):
    others = case_tables(other)
    for name, table in case_tables(one).items():
        pd.testing.assert_frame_equal(table, others[name], check_exact=True, obj=name)
    assert one.start == other.start
