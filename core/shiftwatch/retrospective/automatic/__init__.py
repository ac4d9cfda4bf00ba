"""The analysis that needs no model: levels or trends, in noise that may be anything stationary."""
