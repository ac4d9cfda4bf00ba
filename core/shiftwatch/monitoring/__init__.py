"""One stream's state, its transitions and its snapshot."""
