"""Where a server listens."""

from __future__ import annotations

import ipaddress
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Address:
    """`HOST:PORT`, or `unix:PATH`, which has no port."""

    host: str
    port: int | None

    @classmethod
    def parse(cls, text: str) -> Address:
        if text.startswith("unix:") and text != "unix:":
            return cls(text, None)
        match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9.-]+)):([0-9]{1,5})", text)
        if not match or int(match[3]) > 65535:
            raise ValueError("HOST:PORT, such as 127.0.0.1:50051 or [::1]:50051")
        return cls(match[1] or match[2], int(match[3]))

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it. Any name but `localhost` may resolve to anything."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.port is None or self.host.lower() == "localhost"

    def __str__(self) -> str:
        if self.port is None:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
