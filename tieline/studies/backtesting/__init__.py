"""A run beside what was observed."""
