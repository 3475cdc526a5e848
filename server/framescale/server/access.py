"""Who may call, and whose jobs they see: TLS, client certificates and bearer tokens."""

from __future__ import annotations

import hashlib
import hmac
import re
import ssl
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import grpc

from framescale.catalog import spellings
from framescale.errors import FramescaleError, InvalidOption, Reason
from framescale.server.settings import TOKENS_VARIABLE, Settings


@dataclass(frozen=True)
class Access:
    token_digests: tuple[bytes, ...] = field(repr=False)
    credentials: grpc.ServerCredentials | None

    @classmethod
    def load(cls, settings: Settings, environment: Mapping[str, str]) -> Access:
        """Reads tokens and certificates, and refuses a server that would be open to a network by accident."""
        tokens: list[str] = []
        if settings.token_file:
            lines = _read("--token-file", settings.token_file).decode("utf-8-sig", "replace").splitlines()
            tokens += _tokens("--token-file", (line for line in lines if not line.lstrip().startswith("#")))
        if listed := spellings.variable(environment, TOKENS_VARIABLE):
            tokens += _tokens(TOKENS_VARIABLE, (each.strip("\"'") for each in re.split(r"[,\s]", listed)))
        if not (
            settings.listen.is_local or tokens or settings.tls_client_ca or settings.allow_unauthenticated
        ):
            raise InvalidOption(
                f"Anyone who can reach {settings.listen} could use this server; require tokens "
                "(--token-file) or client certificates (--tls-client-ca), or pass --allow-unauthenticated."
            )
        return cls(tuple(map(_digest, tokens)), _credentials(settings))

    def owner(self, authorization: str | None, certificate: Mapping[str, Iterable[bytes]]) -> str:
        """Who the caller is, in a form that may be stored: by token, else by certificate, else everyone."""
        if self.token_digests:
            return "token:" + self._authenticate(authorization).hex()
        names = [
            *certificate.get("x509_subject", ()),
            *sorted(certificate.get("x509_subject_alternative_name", ())),
        ]
        return "certificate:" + hashlib.sha256(b"\0".join(names)).hexdigest() if names else ""

    def _authenticate(self, authorization: str | None) -> bytes:
        scheme, _, token = (authorization or "").partition(" ")
        if scheme.lower() != "bearer":
            raise FramescaleError(
                "This server needs a bearer token, and none was sent.", Reason.UNAUTHENTICATED
            )
        # Digests have one length, and all are compared, so the time taken tells nothing about any token.
        digest = _digest(token.strip())
        if not sum(hmac.compare_digest(digest, known) for known in self.token_digests):
            raise FramescaleError(
                "This server does not accept the bearer token that was sent.", Reason.UNAUTHENTICATED
            )
        return digest


def _digest(token: str) -> bytes:
    return hmac.digest(b"framescale token", token.encode(errors="replace"), "sha256")


def _tokens(source: str, entries: Iterable[str]) -> list[str]:
    tokens = [entry.strip() for entry in entries if entry.strip()]
    if not tokens:
        raise InvalidOption(f"{source} holds no token.")
    for number, token in enumerate(tokens, 1):
        if not re.fullmatch(r"[!-~]{1,4096}", token):
            raise InvalidOption(f"Token {number} of {source} must be printable ASCII without spaces.")
    return tokens


def _read(flag: str, path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidOption(f"{flag} {path} cannot be read: {error.strerror}.") from None


def _credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if not (settings.tls_cert and settings.tls_key):
        return None
    pair = _read("--tls-key", settings.tls_key), _read("--tls-cert", settings.tls_cert)
    authorities = _read("--tls-client-ca", settings.tls_client_ca) if settings.tls_client_ca else None
    # gRPC reports a bad certificate only as a port that cannot be bound.
    check = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        check.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except ssl.SSLError:
        raise InvalidOption(
            "--tls-cert and --tls-key must be a PEM certificate and its own PEM key, without a passphrase."
        ) from None
    if settings.tls_client_ca:
        try:
            check.load_verify_locations(settings.tls_client_ca)
        except ssl.SSLError:
            raise InvalidOption("--tls-client-ca must hold PEM certificates.") from None
    return grpc.ssl_server_credentials([pair], authorities, require_client_auth=authorities is not None)
