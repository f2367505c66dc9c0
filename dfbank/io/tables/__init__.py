"""Samples in rows and columns: delimited text, spreadsheets and arrays."""
