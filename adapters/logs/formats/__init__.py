"""The first step of reading: an adapter per file format. `known` says which reads a file."""
