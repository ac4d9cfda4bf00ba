"""Runs analyses and replays in processes of their own, so that none holds up ingestion."""
