"""Gauges that are computed from others: rosettes, and linear combinations."""
