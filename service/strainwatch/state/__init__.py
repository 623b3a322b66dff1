"""The gauges in memory, rebuilt from their checkpoints and archive in the store."""
