"""The speed and the size of the service, against real servers on loopback."""
