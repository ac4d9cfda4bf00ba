"""The fast path: one observation between two fits, in place and in microseconds."""
