"""The stored form of a monitor's state."""
