"""The work between batches: recounts, thinning, forecasts and periodic checks."""
