"""Logs into `Rollouts`: a format's adapter gives a table, whose chosen columns are cut into runs."""

from trajcert.adapters.logs.reader import Logs, read_logs
from trajcert.adapters.logs.reading import Reading, check_reading

__all__ = ["Logs", "Reading", "check_reading", "read_logs"]
