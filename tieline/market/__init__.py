"""The stages of the ISO's hour. Start at `clearing.py`."""
