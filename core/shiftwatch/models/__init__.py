"""What a stream is expected to do: each model gives means and scores, and simulates itself."""
