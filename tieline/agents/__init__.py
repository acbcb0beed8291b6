"""The Mesa model: the world, the bidders, their strategies and the ISO."""
