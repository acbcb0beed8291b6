"""Seeded mixes of features, checked against code that shares nothing with the engine."""
