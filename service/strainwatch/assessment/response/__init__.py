"""Each gauge's response relative to the others under like events. See docs/response.md."""
