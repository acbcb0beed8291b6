"""The result folder: writing it, resuming it and opening it."""
