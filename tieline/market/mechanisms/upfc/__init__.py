"""Relief with UPFCs, and its usage charges. Start at `mechanism.py`."""
