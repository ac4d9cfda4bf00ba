"""Everything that the service keeps, in Redis. docs/reference/storage.md describes the layout."""
