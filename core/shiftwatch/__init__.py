"""Online change-point monitoring with a calibrated false-alarm rate."""
