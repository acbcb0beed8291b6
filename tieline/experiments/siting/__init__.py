"""Where a new device would be worth most, and a bare case equipped with some."""
