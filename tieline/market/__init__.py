"""Orders, the pool, the network program, mechanisms, the last resort and settlement."""
