"""The outside world: log formats and result files. Installed as `trajcert.adapters`."""
