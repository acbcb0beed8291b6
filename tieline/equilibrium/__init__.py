"""Replaying an hour with other bids: gains from deviating, regret and market power."""
