"""Durable jobs: their records, their files, the runner that works through them, and their calls."""
