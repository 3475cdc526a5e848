"""Kernels as the user types them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from framescale.errors import InvalidOption

if TYPE_CHECKING:
    from framescale.engine import Kernel


def named_kernels(texts: Sequence[str]) -> list[Kernel]:
    """Commas part kernels too, except before a `key=`, which belongs to the kernel before it."""
    from framescale.engine import get_kernel

    try:
        return [get_kernel(name) for text in texts for name in re.split(r",(?![^,:]*=)", text)]
    except ValueError as error:
        raise InvalidOption(str(error)) from None
