"""From a decoded frame to the frame that an encoder takes."""
