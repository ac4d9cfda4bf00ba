"""Runs retrospective analyses in processes of their own, so that none holds up ingestion."""
