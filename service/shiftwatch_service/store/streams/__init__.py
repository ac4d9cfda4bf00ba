"""Streams in Redis: each one's state, the list of them, and the feed of their alarms."""
