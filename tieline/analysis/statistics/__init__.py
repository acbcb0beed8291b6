"""Stored tables reduced to means and intervals."""
