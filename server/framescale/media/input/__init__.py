"""From bytes to frames, and to the packets of the other tracks."""

from framescale.media.input.byte_stream import PipeStream, copy_to_file, open_input
from framescale.media.input.content import content_of, judged
from framescale.media.input.key_frames import KeyFrames
from framescale.media.input.length import kept_length, video_length
from framescale.media.input.probe import describe
from framescale.media.input.raw_source import RawSource
from framescale.media.input.sample_reader import read_sample
from framescale.media.input.sampler import Sampler
from framescale.media.input.seeking import open_video, whole_length
from framescale.media.input.timestamps import timed
from framescale.media.input.video_packets import CodecParameters, VideoPackets
from framescale.media.input.video_source import VideoSource

__all__ = [
    "CodecParameters",
    "KeyFrames",
    "PipeStream",
    "RawSource",
    "Sampler",
    "VideoPackets",
    "VideoSource",
    "content_of",
    "copy_to_file",
    "describe",
    "judged",
    "kept_length",
    "open_input",
    "open_video",
    "read_sample",
    "timed",
    "video_length",
    "whole_length",
]
