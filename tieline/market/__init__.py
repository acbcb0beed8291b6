"""The types that all stages share, and a folder for each stage of the hour. Start at `clearing.py`."""
