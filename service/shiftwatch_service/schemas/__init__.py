"""The types that the API, the client and the store share, and the parsing of requests."""
