"""Colour as the standards define it, and the operations that take pixels from one kind to another."""

from framescale.engine.color.conversion import ColorConversion, check_color, convert_color
from framescale.engine.color.matrices import UnsupportedColor, same_matrix

__all__ = ["ColorConversion", "UnsupportedColor", "check_color", "convert_color", "same_matrix"]
