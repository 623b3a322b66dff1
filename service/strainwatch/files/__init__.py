"""Recorded files: analysing, inspecting, importing and replaying them."""
