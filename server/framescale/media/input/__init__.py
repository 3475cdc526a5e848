"""From bytes to frames, and to the packets of the other tracks."""
