"""The tables of containers and codecs. Code asks them, and compares no container's name."""
