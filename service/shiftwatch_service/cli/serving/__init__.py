"""The parts of `shiftwatch serve`: its socket, its processes and their connections."""
