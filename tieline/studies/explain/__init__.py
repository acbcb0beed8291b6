"""One stored hour, run again and told stage by stage."""
