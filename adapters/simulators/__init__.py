"""Whatever makes runs: each adapter is a `Backend`, and `RecordingRig` offers any of them to the engine."""
