"""Checking what has arrived of a result against what its maker says of it."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from framescale.errors import Reason, TransferError


class Checksums:
    """The length and SHA-256 of what has arrived of each output."""

    def __init__(self) -> None:
        self._sizes: defaultdict[int, int] = defaultdict(int)
        self._digests: defaultdict[int, Any] = defaultdict(hashlib.sha256)

    def add(self, output: int, data: bytes) -> None:
        self._sizes[output] += len(data)
        self._digests[output].update(data)

    def match(self, outputs: Sequence[Any], skip: Collection[int] = ()) -> bool:
        """`outputs` state their `size_bytes` and `sha256`."""
        checked = ((n, each) for n, each in enumerate(outputs) if n not in skip)
        return all(
            (each.size_bytes, each.sha256) == (self._sizes[n], self._digests[n].hexdigest())
            for n, each in checked
        )

    def verify(self, outputs: Sequence[Any], count: int, skip: Collection[int] = ()) -> None:
        if len(outputs) != count or not self.match(outputs, skip):
            message = "The output that arrived does not match the server's checksum; try again."
            raise TransferError(message, Reason.CHECKSUM_MISMATCH)
