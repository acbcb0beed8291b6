"""The network program: its formulation, its two back ends and its prices."""
