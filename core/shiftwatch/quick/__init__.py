"""The way of a single observation between two fits, which costs microseconds."""
