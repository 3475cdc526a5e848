"""The tables of formats, codecs and spellings. Code asks them, and compares no container's name."""
