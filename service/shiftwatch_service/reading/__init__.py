"""Reads observations from CSV, TSV, JSON and xlsx, as people and spreadsheets save them."""
