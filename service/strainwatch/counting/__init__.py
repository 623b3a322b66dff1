"""Counting one gauge's record: its counter, its timing and gaps, and its history."""
