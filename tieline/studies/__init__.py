"""Questions that are not a comparison of rules. Each is a command of its own."""
