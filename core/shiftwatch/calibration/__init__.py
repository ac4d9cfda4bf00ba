"""Thresholds that hold a false-alarm rate."""
