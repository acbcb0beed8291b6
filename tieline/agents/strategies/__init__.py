"""The built-in ways to bid."""
