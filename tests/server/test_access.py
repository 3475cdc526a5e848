"""Who may call, whose jobs they see, and what an upload can reach."""

import os
import select
import socket
import subprocess
from pathlib import Path

import grpc
import pytest

from framescale.errors import InvalidOption
from framescale.server.access import Access
from framescale.server.settings import Settings
from framescale.v1 import probe_pb2, service_pb2
from tests.cli.command import framescale
from tests.server.clips import clip, shape
from tests.server.running import running_server, wait_until
from tests.server.stubs import Caller, Refused, refused, upload

ALICE, BOB, CAROL = "first-token-of-the-file", "second-token-of-the-file", "token-of-the-environment"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Key pairs: `server`, `renewed`, `one` and `two` from the authority `ours`, `stranger` from `theirs`."""
    folder = tmp_path_factory.mktemp("keys")
    signers = {"ours": None, "theirs": None, "stranger": "theirs"} | dict.fromkeys(
        ("server", "renewed", "one", "two"), "ours"
    )
    for name, signer in signers.items():
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        command += f" -subj /CN={name} -keyout {name}.key -out {name}.pem"
        if signer:
            command += f" -CA {signer}.pem -CAkey {signer}.key -addext basicConstraints=CA:FALSE"
        else:
            command += " -addext keyUsage=keyCertSign"  # Python 3.13 trusts no authority without it.
        if names := {"server": "IP:127.0.0.1", "renewed": "DNS:*.video.example"}.get(name):
            command += f" -addext subjectAltName={names}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


def over_tls(server, keys, *, trusting="ours", identity=None, token=None):
    own = [(keys / f"{identity}.{kind}").read_bytes() for kind in ("key", "pem")] if identity else []
    credentials = grpc.ssl_channel_credentials((keys / f"{trusting}.pem").read_bytes(), *own)
    return Caller(server, grpc.secure_channel(server.address, credentials), token)


def assert_cannot_connect(caller):
    with caller, pytest.raises(grpc.RpcError) as caught:
        caller.health()
    assert caught.value.code() == grpc.StatusCode.UNAVAILABLE


def assert_private(owner, other):
    job = owner.submit(clip(), idempotency_key="same")
    result = owner.result(job.id)
    with refused("JOB_NOT_FOUND") as unknown:
        other.get("local." + "0" * 32)
    for ask in (other.get, other.wait, other.fetch, other.cancel, other.delete):
        with refused("JOB_NOT_FOUND") as hidden:
            ask(job.id)
        assert hidden.message == unknown.message
    theirs = other.submit(clip("mkv"), idempotency_key="same")
    assert [[job.id for job in caller.page().jobs] for caller in (owner, other)] == [[job.id], [theirs.id]]
    assert owner.fetch(job.id) == result


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, keys):
    """A server with TLS and tokens."""
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "tokens").write_text(f"# two teams\n{ALICE}\r\n\n  {BOB}\n")
    with running_server(
        folder,
        workers=1,
        log_level="debug",
        tls_cert=keys / "server.pem",
        tls_key=keys / "server.key",
        token_file=folder / "tokens",
        environment={"FRAMESCALE_TOKENS": CAROL},
    ) as server:
        yield server


@pytest.mark.parametrize("token", [ALICE, BOB, CAROL], ids=["first", "second", "variable"])
def test_each_token_works_over_tls(guarded, keys, token):
    with over_tls(guarded, keys, token=token) as caller:
        assert shape(caller.scale(clip())) == ("80x60", 25)


def test_tls_takes_no_plain_text_and_proves_who_the_server_is(guarded, keys):
    assert_cannot_connect(Caller(guarded, token=ALICE))
    assert_cannot_connect(over_tls(guarded, keys, trusting="theirs", token=ALICE))


@pytest.mark.parametrize(
    "header",
    [None, "Bearer", ALICE, f"Basic {ALICE}", "Bearer # two teams"]
    + [f"Bearer {token}" for token in (ALICE[:-1], ALICE + "x", ALICE.upper(), f"{ALICE} {BOB}")],
)
def test_every_method_but_health_needs_a_whole_token(guarded, keys, header):
    service = service_pb2.DESCRIPTOR.services_by_name["ScalerService"]
    paths = [f"/{service.full_name}/{method.name}" for method in service.methods]
    paths += [f"/grpc.reflection.{v}.ServerReflection/ServerReflectionInfo" for v in ("v1", "v1alpha")]
    metadata = [("authorization", header)] if header else []
    with over_tls(guarded, keys) as caller:
        for path in paths:
            with refused("UNAUTHENTICATED") as refusal:
                list(caller.channel.stream_stream(path)(iter([b""]), metadata=metadata))
            assert refusal.code == grpc.StatusCode.UNAUTHENTICATED
        assert caller.health() == "SERVING"


def test_a_job_belongs_to_its_token_which_is_written_nowhere(guarded, keys):
    with over_tls(guarded, keys, token=ALICE) as owner, over_tls(guarded, keys, token=CAROL) as other:
        assert_private(owner, other)
    with over_tls(guarded, keys, token=BOB + "x") as stranger, refused("UNAUTHENTICATED"):
        stranger.page()
    places = [
        guarded.log_path,
        *guarded.data_dir.glob("jobs.*"),
        Path(f"/proc/{guarded.workers()[0]}/environ"),
    ]
    for path in places:
        assert not [token for token in (ALICE, BOB, CAROL) if token.encode() in path.read_bytes()], path


def test_an_owners_jobs_outlast_its_tokens_without_a_restart(tmp_path):
    def write(text, event="access reloaded"):
        before = len(server.events(event))
        tokens.write_text(text)
        wait_until(lambda: len(server.events(event)) > before, "the file to be read")

    (tokens := tmp_path / "tokens").write_text(f"{ALICE}\n{BOB}\n")
    with running_server(tmp_path, workers=1, token_file=tokens) as server:
        old, bob, new = (Caller(server, token=each) for each in (ALICE, BOB, CAROL))
        busy, job = old.occupy_worker(), old.submit(clip(), idempotency_key="k")
        next(watching := old.watch(job.id))
        write(f"alice: {ALICE}\n{BOB}\n")
        write(f"alice: {CAROL}\n{BOB}\n")
        with refused("UNAUTHENTICATED"):
            old.get(job.id)
        write("", "access could not be reloaded")
        busy.call.cancel()
        assert list(watching)[-1].result.outputs[0].frames == 25
        assert new.submit(clip(), idempotency_key="k").id == job.id and not bob.page().jobs
        wait_until(lambda: "alice" in (each.get("owner") for each in server.events("call")), "her name")
    tokens.write_text(f"bob: {BOB}\nalice: {ALICE}\n")
    with running_server(tmp_path, workers=1, token_file=tokens) as server:
        assert Caller(server, token=ALICE).result(job.id)


def test_a_certificate_is_renewed_without_a_restart_and_passes_the_health_check(tmp_path, keys):
    def install(name):
        for kind in ("pem", "key"):
            (tmp_path / kind).write_bytes((keys / f"{name}.{kind}").read_bytes())

    install("server")
    with running_server(tmp_path, workers=1, tls_cert=tmp_path / "pem", tls_key=tmp_path / "key") as server:
        with over_tls(server, keys) as connected:
            assert connected.health() == "SERVING"
            install("renewed")
            server.wait_for("access reloaded")
            assert connected.health() == "SERVING"
        own = {"FRAMESCALE_LISTEN": server.address, "FRAMESCALE_TLS_CERT": tmp_path / "pem"}
        assert framescale("health", environment=own)[0] == "SERVING\n"
        assert_cannot_connect(over_tls(server, keys))


def test_mutual_tls_admits_one_authority_and_keeps_its_clients_apart(tmp_path, keys):
    tls = {
        "tls_cert": keys / "server.pem",
        "tls_key": keys / "server.key",
        "tls_client_ca": keys / "ours.pem",
    }
    with running_server(tmp_path, workers=1, **tls) as server:
        assert_cannot_connect(over_tls(server, keys))
        assert_cannot_connect(over_tls(server, keys, identity="stranger"))
        with over_tls(server, keys, identity="one") as owner, over_tls(server, keys, identity="two") as other:
            assert_private(owner, other)


def access(environment=None, **flags):
    """What a server checks before it opens any socket."""
    return Access.load(
        Settings.load({name: str(text) for name, text in flags.items()}, {}), environment or {}
    )


@pytest.mark.parametrize("listen", ["0.0.0.0:50051", "[::]:50051", "192.0.2.1:1", "localhost.example:1"])
def test_beyond_loopback_needs_authentication_or_the_flag(keys, listen):
    tls = {"tls_cert": keys / "server.pem", "tls_key": keys / "server.key"}
    for open_to_all in ({}, tls, {"allow_unauthenticated": "off"}):
        with pytest.raises(InvalidOption, match="--allow-unauthenticated"):
            access(listen=listen, **open_to_all)
    assert not access(listen=listen, allow_unauthenticated="on").token_digests
    assert access({"FRAMESCALE_TOKENS": f"{ALICE}, {BOB}"}, listen=listen).token_digests
    assert access(listen=listen, **tls, tls_client_ca=keys / "ours.pem").credentials
    with pytest.raises(InvalidOption, match="--allow-public-metrics"):
        access(metrics_listen=listen)
    assert Settings.load({"metrics_listen": listen, "allow_public_metrics": "on"}, {}).metrics_listen


@pytest.mark.parametrize("listen", ["127.0.0.1:1", "127.8.9.1:1", "[::1]:1", "localhost:1", "unix:socket"])
def test_loopback_needs_neither(listen):
    assert access(listen=listen).owner(None, {}) == ""


def test_broken_credentials_stop_the_start_instead_of_opening_the_server(tmp_path, keys):
    (tmp_path / "empty").write_text("# nobody yet\n")
    (tmp_path / "spaced").write_text("secret words\n")
    (tmp_path / "twice").write_text("alice: secret\nbob: secret\n")
    tls = {"tls_cert": keys / "server.pem", "tls_key": keys / "server.key"}
    for flags, complaint in [
        ({"token_file": tmp_path / "twice"}, "gives alice and bob the same token"),
        ({"token_file": tmp_path / "empty"}, "holds no token"),
        ({"token_file": tmp_path / "absent"}, "cannot be read"),
        (
            {"token_file": tmp_path / "spaced"},
            "^Token 1 of --token-file must be printable ASCII without spaces.$",
        ),
        (tls | {"tls_key": keys / "one.key"}, "its own PEM key"),
        (tls | {"tls_client_ca": tmp_path / "empty"}, "must hold PEM certificates"),
    ]:
        with pytest.raises(InvalidOption, match=complaint):
            access(**flags)


PLAYLISTS = {
    "hls": "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:1,\n{0}\n#EXT-X-ENDLIST\n",
    "hls master": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\n{0}\n",
    "concat": "ffconcat version 1.0\nfile '{0}'\n",
    "dash": '<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" '
    'profiles="urn:mpeg:dash:profile:isoff-on-demand:2011"><Period><AdaptationSet mimeType="video/mp4">'
    '<Representation id="1" bandwidth="1"><BaseURL>{0}</BaseURL></Representation>'
    "</AdaptationSet></Period></MPD>",
}


@pytest.mark.parametrize("playlist", PLAYLISTS.values(), ids=PLAYLISTS)
def test_an_uploaded_playlist_opens_no_file_and_contacts_no_server(caller, tmp_path, playlist):
    # A named pipe tells of a reader: it opens for writing only while it has one, who waits for that.
    os.mkfifo(bait := tmp_path / "bait.ts")
    options = caller.options | {"timeout": 20}
    with socket.create_server(("127.0.0.1", 0)) as mock:
        for target in (bait, f"file:{bait}", f"http://127.0.0.1:{mock.getsockname()[1]}/bait.ts"):
            text = playlist.format(target).encode()
            reasons = {caller.wait(caller.submit(text).id).error.reason}
            for ask in (
                lambda text=text: list(caller.stub.ScaleVideo(iter(upload(text)), **options)),
                lambda text=text: caller.stub.Probe(
                    iter(upload(text, kind=probe_pb2.ProbeRequest)), **options
                ),
            ):
                with pytest.raises(grpc.RpcError) as caught:
                    ask()
                reasons.add(Refused().read(caught.value).reason)
            assert reasons <= {"INPUT_IS_PLAYLIST", "NOT_A_VIDEO"}
        assert not select.select([mock], [], [], 0)[0]
    with pytest.raises(OSError, match="No such device"):
        os.open(bait, os.O_WRONLY | os.O_NONBLOCK)
