"""Parsers for the few structures that PyAV does not expose."""
