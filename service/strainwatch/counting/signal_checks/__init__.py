"""Checks, made as samples are counted, of whether the signal can support its figures."""
