"""Seeded properties of our own parsers and of the decisions that need no video."""

import random
from fractions import Fraction
from itertools import pairwise

import pytest

from framescale import media
from framescale.media import MediaError, Reason, Size, parse_size
from framescale.media.input import detect, integrity
from framescale.media.input.timestamps import FrameClock
from framescale.media.plan.geometry import lay_out
from tests.media.test_damage import FILES, corrupt


@pytest.mark.parametrize(
    ("text", "size"),
    [
        *(
            (text, Size(1280, 720))
            for text in ("1280x720", "1280X720", "1280×720", "1280:720", " 1280 x 720 ")
        ),
        ("1280x", Size(width=1280)),
        ("x720", Size(height=720)),
        ("1280:-1", Size(width=1280)),
        ("-2:720", Size(height=720, multiple=2)),
        ("720p", Size(short_side=720)),
        ("720P", Size(short_side=720)),
        ("12.5%", Size(factor=Fraction(1, 8))),
    ],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize(
    "text",
    ["", "x", "721", "0x0", "-1:-1", "0%", "16385x", "1e3x", "\u0667\u0662\u0660p", "720p\n1", "iw/2:ih/2"],
)
def test_nonsense_is_not_a_size(text):
    with pytest.raises(MediaError) as caught:
        parse_size(text)
    assert caught.value.reason == Reason.INVALID_SIZE


def test_any_text_is_refused_in_one_line_or_gives_a_frame_that_holds_its_picture():
    chance = random.Random(1)
    pieces = [*"0123456789xX:p%-. ×\n\0e", "720", "1280", "-2", "99999999999"]
    accepted = 0
    for _ in range(20000):
        text = "".join(chance.choices(pieces, k=chance.randrange(6)))
        source = (chance.randint(1, 5000), chance.randint(1, 5000))
        options = {
            "fit": chance.choice(["contain", "cover", "pad", "stretch"]),
            "no_upscale": chance.random() < 0.3,
        }
        try:
            layout = lay_out(media.OutputSpec(size=text, **options), source, (2, 2))
        except MediaError as error:
            assert error.reason == Reason.INVALID_SIZE and "\n" not in error.message
            continue
        accepted += 1
        for frame, picture, offset in zip(layout.frame, layout.picture, layout.offset, strict=True):
            assert (
                2 <= picture <= offset + picture <= frame <= 16384
                and frame % 2 == picture % 2 == offset % 2 == 0
            )
        if options["fit"] != "stretch":  # The shape is kept, to within the rounding of the sides.
            shown = [side * part for side, part in zip(source, layout.window[2:], strict=True)]
            assert abs(layout.picture[0] * shown[1] - layout.picture[1] * shown[0]) <= 2 * parse_size(
                text
            ).multiple * sum(shown)
    assert accepted > 500


def by_seeking(data):
    steps = integrity.check(data[: detect.HEAD_BYTES])
    try:
        offset, count = next(steps)
        while True:
            previous = offset
            offset, count = steps.send(data[offset : offset + count])
            assert offset >= previous
    except StopIteration as done:
        return done.value


def in_passing(data, chance):
    follower = integrity.StreamChecker(integrity.check(data[: detect.HEAD_BYTES]))
    at = 0
    while at < len(data):
        follower.feed(data[at : (at := at + chance.choice([1, 7, 300, 20000]))])
    return follower.finish()


WALKED = [
    "front.mp4",
    "fragments.mp4",
    "a.mkv",
    "a.webm",
    "a.avi",
    "a.wmv",
    "a.flv",
    "a.ogv",
    "a.mxf",
    "a.gif",
]


@pytest.mark.parametrize("name", WALKED)
def test_sniffing_survives_any_corruption_and_a_pipe_gets_a_files_verdict(make, name):
    chance = random.Random(name)
    whole = make(name, FILES[name]).read_bytes()
    assert by_seeking(whole) is None
    for _ in range(150):
        data = corrupt(whole[:400], chance) + whole[400:] if chance.random() < 0.5 else corrupt(whole, chance)
        peeked = [0]
        detect.needs_seeking(lambda count, data=data, peeked=peeked: peeked.append(count) or data[:count])
        assert max(peeked) <= detect.MAX_PEEK_BYTES + 32
        assert in_passing(data, chance) == by_seeking(data)


@pytest.mark.parametrize("name", WALKED)
def test_a_cut_anywhere_in_the_frames_is_seen(make, name):
    chance = random.Random(name)
    whole = make(name, FILES[name]).read_bytes()
    cuts = [chance.randrange(len(whole) // 5, len(whole) * 9 // 10) for _ in range(40)]
    assert all(by_seeking(whole[:cut]) for cut in cuts)


def test_frame_times_always_rise_and_good_ones_are_left_alone():
    chance = random.Random(2)
    for spoiled in (0, 0.1, 0.9) * 100:
        stamps = [0.0]
        for _ in range(50):
            stamps.append(stamps[-1] + chance.choice([0.001, 0.04, 0.04, 3]))
        stamps = [
            chance.choice([None, 0.0, 1e12, each - 1]) if chance.random() < spoiled else each
            for each in stamps
        ]
        clock = FrameClock(0.04, 0.0001)
        times = [
            clock.place(stamp, following, None)
            for stamp, following in zip(stamps, [*stamps[1:], None], strict=True)
        ]
        assert all(later > earlier for earlier, later in pairwise(times)) or times[0] == 1e12
        assert spoiled or (times == stamps and not clock.repairs)
