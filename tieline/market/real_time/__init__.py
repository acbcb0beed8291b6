"""What follows the orders: late moves, the change in losses, and the last resort."""
