"""Inputs of which a scaler easily loses, spoils or leaks something, each embedded, served and in pieces."""
