"""Locational marginal prices. Start at `mechanism.py`."""
