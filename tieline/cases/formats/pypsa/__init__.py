"""Networks from PyPSA."""
