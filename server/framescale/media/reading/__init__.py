"""From bytes to upright facts, timed frames and the packets of the other streams."""
