"""What a monitor does between its public calls: baselines, cycles, and the turns between them."""
