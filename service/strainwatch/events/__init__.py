"""Finding a structure's events, such as trucks and lifts, in the stress of its gauges."""
