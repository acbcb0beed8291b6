"""The least-cost problems of one hour, which the mechanisms and real time both solve."""
