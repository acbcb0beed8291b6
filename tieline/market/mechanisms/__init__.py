"""The congestion mechanisms, one to a module or folder."""
