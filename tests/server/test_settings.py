import re
from dataclasses import fields
from pathlib import Path

import pytest

from framescale.errors import InvalidOption, reasons
from framescale.errors.reasons import Reason
from framescale.server import metrics
from framescale.server.settings import Address, Settings, flag, misspelt_variables
from framescale.server.uploads import media_limits

MANUAL = Path(__file__).parents[2] / "docs" / "operations.md"


def test_a_flag_beats_a_variable_which_beats_the_default():
    environment = {"FRAMESCALE_MAX_QUEUE": "5", "FRAMESCALE_WORKERS": "3", "FRAMESCALE_LISTEN": ""}
    settings = Settings.load({"max_queue": "0", "workers": None}, environment)
    assert (settings.max_queue, settings.workers, str(settings.listen)) == (0, 3, "127.0.0.1:50051")


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("max_upload_bytes", "4096", 4096),
        ("max_upload_bytes", "500MB", 500_000_000),
        ("max_upload_bytes", "1.5 GiB", 3 << 29),
        ("max_upload_bytes", "2Gi", 2 << 30),
        ("max_upload_bytes", "2g", 2 << 30),
        ("max_idle_seconds", "0.25", 0.25),
        ("max_idle_seconds", "15m", 900),
        ("result_ttl_seconds", "7d", 604_800),
        ("drain_delay_seconds", "0", 0),
        ("allow_unauthenticated", "False", False),
        ("allow_unauthenticated", "1", True),
        ("listen", "[::1]:80", Address("::1", 80)),
    ],
)
def test_values_are_read_with_their_units(name, text, value):
    assert getattr(Settings.load({name: text}, {}), name) == value


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(("workers", text) for text in ("-1", "1.5", "two", "1025", "1e3")),
        *(("max_upload_bytes", text) for text in ("0", "10 parsecs", "0.5", "9" * 30)),
        *(("max_idle_seconds", text) for text in ("0", "nan", "inf", "5 weeks")),
        *(
            ("listen", text)
            for text in ("50051", ":50051", "localhost", "::1:80", "a:65536", "http://a:1", "unix:")
        ),
        ("replica", "with.dot"),
        ("log_level", "loud"),
        ("allow_unauthenticated", "maybe"),
    ],
)
def test_a_wrong_value_is_refused_naming_where_it_came_from(name, text):
    with pytest.raises(InvalidOption, match=f"^{flag(name)} must be .+, not '{re.escape(text)}'"):
        Settings.load({name: text}, {})
    with pytest.raises(InvalidOption, match=f"^FRAMESCALE_{name.upper()} must be"):
        Settings.load({}, {f"FRAMESCALE_{name.upper()}": text})


@pytest.mark.parametrize(
    "flags", [{"tls_cert": "c"}, {"tls_key": "k"}, {"tls_client_ca": "a"}, {"token_file": ""}]
)
def test_half_of_an_access_setting_does_not_mean_none(flags):
    with pytest.raises(InvalidOption):
        Settings.load(flags, {})


@pytest.mark.parametrize(
    ("cpus", "workers", "threads"),
    [(1, 2, [1, 1, 1]), (2, 2, [2, 2, 1]), (8, 8, [8, 8, 2]), (64, 16, [64, 64, 16])],
)
def test_workers_and_threads_follow_the_cpus(cpus, workers, threads):
    assert Settings().worker_count(cpus) == workers
    assert [Settings().thread_count(cpus, videos) for videos in (1, 2, 8)] == threads
    assert Settings(workers=3, threads=5).worker_count(cpus) == 3
    assert Settings(workers=3, threads=5).thread_count(cpus, 2) == 5


def test_memory_limits_shrink_to_fit_the_machine():
    small, large = Settings().within(1000), Settings().within(1 << 40)
    assert (small.max_worker_memory_bytes, small.max_frame_memory_bytes) == (800, 500)
    assert large == Settings()


def test_a_variable_that_is_nearly_a_setting_is_noticed():
    environment = dict.fromkeys(("FRAMESCALE_MAX_QUEU", "FRAMESCALE_SERVER", "FRAMESCALE_WORKERS"), "1")
    assert misspelt_variables(environment) == {"FRAMESCALE_MAX_QUEU": "FRAMESCALE_MAX_QUEUE"}


def test_a_server_sets_every_limit_of_media():
    limits = media_limits(Settings())
    assert all(getattr(limits, limit.name) > 0 for limit in fields(limits) if limit.name != "budget")


def test_the_manual_gives_the_true_defaults():
    stated = re.findall(r"^\| `(--[a-z-]+)` \| (.+?) \|", MANUAL.read_text(), re.MULTILINE)
    defaults = {flag(setting.name): setting.metadata["default"] for setting in fields(Settings)}
    assert stated and set(stated) <= defaults.items()


def test_the_settings_that_the_manual_names_exist():
    named = set(re.findall(r"`(--[a-z-]+)", MANUAL.read_text()))
    assert named and named <= {flag(setting.name) for setting in fields(Settings)}


def test_the_metrics_that_the_manual_names_exist():
    named = set(re.findall(r"`(framescale_\w+?)(?:_total)?`", MANUAL.read_text()))
    declared = [
        value for value in vars(metrics).values() if hasattr(value, "describe") and not callable(value)
    ]
    assert named and named <= {metric.describe()[0].name for metric in declared}


def test_every_reason_has_the_comment_to_which_the_manual_points():
    explained = re.findall(r"^    # .+\n    ([A-Z_]+) = ", Path(reasons.__file__).read_text(), re.MULTILINE)
    assert set(explained) == set(Reason.__members__)
