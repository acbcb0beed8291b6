"""Reading an experiment, running it and storing it."""
