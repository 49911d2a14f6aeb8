"""The kinds of evidence on which a claim can rest, a folder each."""
