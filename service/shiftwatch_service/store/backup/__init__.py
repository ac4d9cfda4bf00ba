"""Export and import: the file format, and the copying between a file and a store."""
