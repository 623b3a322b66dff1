"""Judging a gauge's alert conditions, and writing the webhook outbox."""
