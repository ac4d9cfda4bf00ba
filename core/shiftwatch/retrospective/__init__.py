"""Looking back on a stretch of a stream: whether it changed, and when."""
