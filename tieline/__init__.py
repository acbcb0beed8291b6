"""Tieline: an agent-based simulator of congestion in electricity markets."""
