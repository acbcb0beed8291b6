"""What is made from stored results: statistics, comparisons, exports, figures and the report."""
