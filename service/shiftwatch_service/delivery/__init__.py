"""Sends alarms to webhooks, at least once."""
