"""The path of a message, from its bytes to a committed transaction: see `message_path`."""
