"""Curtailment by differential evolution. Start at `mechanism.py`."""
