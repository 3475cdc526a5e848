"""PyAV's frames, packets and filter graphs, as the stages pass them on."""
