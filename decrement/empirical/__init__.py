"""What the data say for themselves: life tables, experience against a model, and waves of cases."""
