"""Results as an HTML report, a workbook, CSV or text."""
