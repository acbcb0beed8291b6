"""The market that clears first, and what is done to the bids before it."""
