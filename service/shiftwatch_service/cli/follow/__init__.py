"""`shiftwatch follow`: keeps streams fed from a system that already has the numbers."""
