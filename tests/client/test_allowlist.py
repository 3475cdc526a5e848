"""What `--allow-url` decides. Nothing is contacted but the test's own website."""

import socket
from contextlib import closing

import pytest

from framescale.errors import InvalidOption
from framescale.errors.phrases import without_secrets
from framescale.storage.allowlist import Allowlist, Location, parse_rule
from framescale.storage.web_client import WebClient
from tests.jobs.website import running_website


def allowlist(rules):
    return Allowlist(map(parse_rule, rules.split()))


def passes(check, *arguments):
    try:
        check(*arguments)
    except InvalidOption as refusal:
        assert refusal.reason == "URL_NOT_ALLOWED" and "hunter2" not in str(refusal)
        return False
    return True


@pytest.mark.parametrize(
    ("rule", "allowed", "refused"),
    [
        ("", "", "https://a.test/x s3://in/x"),
        (
            "https://a.test/in",
            """https://a.test/in https://a.test/in/x?sig=../.. HTTPS://A.TEST:443/in/x https://a.test/%69n/x
            https://me:hunter2@a.test/in/x https://a.test/in/..x""",
            """https://a.test/inner https://a.test/IN/x https://a.test/ https://a.test/in%2Fx https://a.test//in
            https://a.test?/in https://a.test#/in http://a.test/in https://a.test:444/in https://a.test:x/in
            https://a.test.b.test/in https://ba.test/in https://b.a.test/in s3://a.test/in ftp://a.test/in
            file:///in //a.test/in""",
        ),
        (
            "https://a.test",
            "https://b.test@a.test/",
            r"""https://a.test@b.test/ https://a.test:hunter2@b.test/ https://a.test:443@b.test/
            https://b.test#@a.test/ https://b.test?hunter2@a.test/ https://b.test\@a.test/ https://a.test%2Eb.test/""",
        ),
        (
            "https://a.test/in/",
            "https://a.test/in/x",
            r"""https://a.test/in/../x https://a.test/in/./x https://a.test/in/%2e%2E/x https://a.test/in/..
            https://a.test/in/%252e%252e/x https://a.test/in/..%2Fx https://a.test/in/..;/x https://a.test/in/..\x
            https://a.test/in/x%5C..%5Cy""",
        ),
        ("http://a.test:8080", "http://a.test:8080/x", "http://a.test/x http://a.test:808/x"),
        ("https://*.a.test", "https://b.a.test/x https://c.b.a.test", "https://a.test/x https://ba.test/x"),
        (
            "http://*",
            "http://a.test/x",
            """http://localhost/ http://127.0.0.1/ http://127.1/ http://2130706433/ http://0x7f.0x1/ http://[::1]/
            http://[::ffff:127.0.0.1]/ http://*/""",
        ),
        ("http://[::1]:81", "http://[0:0::1]:81/x", "http://[::1]/x http://[::1%25lo]:81/x"),
        (
            "s3://in/a",
            "s3://in/a/x s3://in/a/[1]*#.mov",
            """s3://in/ab s3://inn/a/x s3://in/a/../b s3://in//a/x s3://in/a/x?versionId=1 s3://me@in/a/x
            s3a://in/a/x simplecache::s3://in/a/x""",
        ),
        ("10.0.0.0/8", "", "http://10.0.0.1/"),
    ],
    ids=lambda text: text[:20],
)
def test_which_urls_a_rule_covers(rule, allowed, refused):
    check = allowlist(rule).check
    assert [url for url in (allowed + " " + refused).split() if passes(check, url, "It")] == allowed.split()


def test_what_a_parser_would_drop_is_refused():
    urls = (" https://a.test/", "https://a.te\tst/", "https://a.test/\r\nHost: b.test")
    assert not any(passes(allowlist("https://a.test").check, url, "It") for url in urls)


def test_a_fleets_storage_is_barred_whatever_the_rules():
    check = Allowlist([parse_rule("s3://in")], [Location.of("s3://in/jobs")]).check
    assert passes(check, "s3://in/jobs2/x", "It") and not passes(check, "s3://in/jobs/x", "It")


@pytest.mark.parametrize(
    "rule", ["https://me@a.test", "https://a.test/?x", "ftp://a.test", "a.test", "http://a*"]
)
def test_a_rule_that_is_none(rule):
    with pytest.raises(ValueError):
        parse_rule(rule)


@pytest.mark.parametrize(
    ("rule", "host", "allowed", "refused"),
    [
        (
            "",
            "a.test",
            "8.8.8.8 2606:4700::1 ::ffff:8.8.8.8",
            """127.0.0.1 10.0.0.1 192.168.0.1 169.254.0.1 100.64.0.1 0.0.0.0 224.0.0.1 :: ::1 fe80::1 fd00::1
            ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1:: ::10.0.0.1 fec0::1""",
        ),
        ("10.0.0.0/8", "a.test", "10.1.2.3 ::ffff:10.1.2.3", "127.0.0.1 192.168.0.1"),
        ("", "10.0.0.1", "10.0.0.1", "10.0.0.2"),
        ("", "localhost", "127.0.0.1 ::1", "10.0.0.1"),
    ],
    ids=lambda text: text[:20],
)
def test_which_addresses_a_name_may_lead_to(rule, host, allowed, refused):
    check = allowlist(rule).check_address
    assert [
        each for each in (allowed + " " + refused).split() if passes(check, host, each)
    ] == allowed.split()


def test_a_name_is_resolved_once_and_its_address_is_checked(monkeypatch):
    resolve, asked = socket.getaddrinfo, []

    def loopback(host, *rest, **options):
        asked.append(host)
        return resolve("127.0.0.1", *rest, **options)

    with running_website() as site:
        monkeypatch.setattr(socket, "getaddrinfo", loopback)
        url = f"http://a.test:{site.server_port}"
        with closing(WebClient(allowlist(url))) as web, pytest.raises(InvalidOption, match="private address"):
            web.request("POST", url, {}, b"")
        assert not site.requests
        with closing(WebClient(allowlist(f"{url} 127.0.0.0/8"))) as web:
            web.request("POST", url, {}, b"").close()
    assert len(site.requests) == 1 and asked.count("a.test") == 2


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me:secret@a.test/in.mov?signature=secret#secret", "https://a.test/in.mov"),
        ("https://a.test/in.mov?token=secret@secret", "https://a.test/in.mov"),
        ("https://a.test?token=secret@secret", "https://..."),
        ("https://me:secret?secret@a.test/in.mov", "https://..."),
    ],
)
def test_no_secret_of_a_url_is_shown(url, shown):
    assert without_secrets(url) == shown


def test_a_url_of_nothing_but_question_marks_is_read_once():
    """A search that began again at each of them would take hours."""
    assert without_secrets("https://a.test" + "?" * 2_000_000) == "https://a.test"
