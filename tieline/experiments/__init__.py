"""Experiment files, the runner, stored results and what is made from them."""
