"""The dashboard's files, and the same charts as one HTML file."""
