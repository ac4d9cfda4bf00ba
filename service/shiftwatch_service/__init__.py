"""The shiftwatch service: REST API, Redis store, webhook delivery and command line."""
