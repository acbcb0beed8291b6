"""The explorer: one offline page for browsing a run's hours. Start at `page.py`."""
