"""What the clock and the calendar predict for a stream, from a memory of bounded size."""
