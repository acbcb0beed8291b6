"""What exists in a system, the files it comes from, and the built-in cases."""
