"""Everything that the service keeps, in Redis. docs/storage.md describes the layout."""
