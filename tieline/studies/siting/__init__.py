"""Where devices should go, and what a bare case lacks for a study."""
