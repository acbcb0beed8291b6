"""Running a study a block at a time, on workers."""
