"""The connection to Redis, a Redis Cluster or the embedded Valkey."""
