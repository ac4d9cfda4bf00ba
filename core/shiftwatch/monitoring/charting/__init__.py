"""The control chart: what it remembers, its limits, and how it measures a change."""
