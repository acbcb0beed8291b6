"""The Mesa model. Start at `market_model.py`."""
