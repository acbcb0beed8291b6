"""The Mesa model, the five kinds of agent, and their strategies."""
