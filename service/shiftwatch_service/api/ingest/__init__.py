"""The way from a request that changes a stream to the lane that stores it."""
