"""The last step: from rows to runs, cut at gaps and cleared of glitches."""
