"""Reads observations from CSV and TSV text, as people and spreadsheets save it."""
