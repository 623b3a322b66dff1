"""The documents that users write: the settings of gauges, sources and webhooks, and site.toml."""
