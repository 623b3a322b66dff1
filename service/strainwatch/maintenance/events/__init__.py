"""Keeping each structure's events up to date with its archive, off the path of the messages."""
