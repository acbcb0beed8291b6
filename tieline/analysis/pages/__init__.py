"""The report, the explorer and the exports."""
