"""The plan that is made ahead of the hour, where hours are tied together."""
