"""The values that a job is described by, and what its stages share. No PyAV."""
