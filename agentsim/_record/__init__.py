"""The observer's metrics, the event log, the run folder, and reading them back."""
