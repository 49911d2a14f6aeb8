"""The names of the files that trajcert writes to an output folder."""

CERTIFICATE = "certificate.json"
CELLS = "cells.parquet"
REQUESTS = "requests.parquet"
REQUESTS_CSV = "requests.csv"
EXHIBITS = "exhibits.json"
REPORT = "report.html"
BOUNDS = "bounds.parquet"
ROLLOUTS = "rollouts"  # a folder
SCREENED = "screened"  # a folder
SCREEN_FILES = ("screen.json", "screen.html", "screen_starts.parquet", "screen_worst.parquet")

TABLES = (CELLS, EXHIBITS, REQUESTS, REQUESTS_CSV, BOUNDS)
