"""A folder of plain tables as hourly DataFrames. The peers' environments do not have Tieline."""

from pathlib import Path

import pandas as pd


class Workload:
    def __init__(self, folder, hours):
        def table(name):
            return pd.read_csv(Path(folder) / f"{name}.csv", index_col=0)

        self.buses = table("buses").rename(index=str)
        self.branches = table("branches").astype({"from_bus": str, "to_bus": str})
        self.generators, self.loads = (table(name).astype({"bus": str}) for name in ("generators", "loads"))
        self.profiles = table("profiles").iloc[:hours]

    def shares(self, table):
        """Hours by rows of the table: each row's profile, or 1."""
        shares = {name: self.profiles.get(profile, 1.0) for name, profile in table["profile"].items()}
        return pd.DataFrame(shares, index=self.profiles.index)
