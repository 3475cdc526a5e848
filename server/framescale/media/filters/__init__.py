"""From frames to frames: deinterlace, trim and convert."""
