"""The outside world: logs, system files, simulators and results. Installed as `trajcert.adapters`."""
