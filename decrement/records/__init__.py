"""Checked columns: files, dates and records."""
