"""Minimal-path redispatch. Start at `mechanism.py`."""
