"""From frames and packets to the bytes of an output."""
