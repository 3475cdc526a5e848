"""Paths, file objects and URLs: inputs are read from them, and results appear in them whole or not at all."""
