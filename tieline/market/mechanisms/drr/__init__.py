"""Relief with unreliable demand response. Start at `mechanism.py`."""
