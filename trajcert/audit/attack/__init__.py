"""Try to break a certificate with runs. Nothing here imports the proof or the evidence."""
