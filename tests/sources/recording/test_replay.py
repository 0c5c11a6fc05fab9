"""Bags that other people's tools wrote."""

import numpy as np
import pytest
from mcap.writer import CompressionType, Writer
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore

from rigpipe.core.errors import InputError
from rigpipe.sources.parse import parse_source
from rigpipe.sources.recording.preamble import recorded_camera, recorded_rig_files
from tests.sources.capturing import is_frame, samples, source

STORE = get_typestore(Stores.ROS2_HUMBLE)
IMAGE = "sensor_msgs/msg/Image"
SECOND = 10**9


def image(number, encoding="bayer_grbg16", word="<u2", padding=0, little_endian=True, **fields):
    rows = samples(number).astype(word).view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=255)
    stamp = STORE.types["builtin_interfaces/msg/Time"](fields.pop("sec", 100 + number), 0)
    described = {"height": 48, "width": 64, "step": rows.shape[1], "data": rows.ravel(), **fields}
    message = STORE.types[IMAGE](
        header=STORE.types["std_msgs/msg/Header"](stamp, "x" * number),
        encoding=encoding,
        is_bigendian=int(word[0] == ">"),
        **described,
    )
    return bytes(STORE.serialize_cdr(message, IMAGE, little_endian=little_endian))


def write_mcap(path, topics, **options):
    with path.open("wb") as file:
        writer = Writer(file, **options)
        writer.start("ros2")
        schema = writer.register_schema(IMAGE, "ros2msg", STORE.generate_msgdef(IMAGE)[0].encode())
        for topic, messages in topics.items():
            channel = writer.register_channel(topic, "cdr", schema)
            for number, data in enumerate(messages):
                writer.add_message(channel, (500 + number) * SECOND, data, 0)
        writer.finish()


def write_rosbag(folder, mode=None, storage=rosbag2.StoragePlugin.MCAP):
    writer = rosbag2.Writer(folder, version=9, storage_plugin=storage)
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        camera = writer.add_connection("/cam/image_raw", IMAGE, typestore=STORE)
        preview = writer.add_connection("/preview", IMAGE, typestore=STORE)
        for number in range(4):
            writer.write(camera, (500 + number) * SECOND, image(number))
            writer.write(preview, (500 + number) * SECOND, image(9, "mono16"))


@pytest.mark.parametrize("mode", [None, "STORAGE"])
def test_a_bag_that_rosbags_wrote(tmp_path, mode):
    write_rosbag(tmp_path / "drive", mode)
    spec = parse_source("drive", tmp_path, "rig")
    replay = spec.open_replay()
    assert [entry.timestamp_ns for entry in replay.entries()] == [
        n * SECOND for n in range(100, 104)
    ]
    assert all(is_frame(replay.read(number), number) for number in (3, 0, 2, 1))
    assert (replay.read(0).info.cfa, replay.read(0).info.white) == ("GRBG", 65535)
    assert (spec.probe_size(), spec.by_name) == ((64, 48), False)
    file = next((tmp_path / "drive").glob("*.mcap"))
    assert (recorded_camera(file), recorded_rig_files(file)) == ("", {})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mode": "FILE"}, "zstd -d"),
        ({"mode": "MESSAGE"}, "compressed one by one"),
        ({"storage": rosbag2.StoragePlugin.SQLITE3}, "Convert it to MCAP"),
    ],
)
def test_bags_that_need_converting_say_so(tmp_path, options, words):
    write_rosbag(tmp_path / "drive", **options)
    with pytest.raises(InputError, match=words):
        parse_source("drive", tmp_path, "rig").check()


@pytest.mark.parametrize(
    "options",
    [
        {"compression": CompressionType.ZSTD},
        {"compression": CompressionType.LZ4, "chunk_size": 10_000},
        {"compression": CompressionType.NONE},
        {"use_chunking": False},
    ],
)
def test_every_way_of_storing_an_image(tmp_path, options):
    messages = [
        image(0, word=">u2", padding=3),
        image(1, little_endian=False),
        image(2, "bayer_bggr8", "u1", padding=5),
        image(3),
    ]
    write_mcap(tmp_path / "a.mcap", {"/a": messages}, **options)
    replay = source(tmp_path, bag="a.mcap", black=[1, 2, 3, 4], white=250).open_replay()
    assert all(is_frame(replay.read(number), number) for number in (3, 1, 0))
    frame = replay.read(2)
    np.testing.assert_array_equal(frame.samples, samples(2).astype("u1"), strict=True)
    assert (frame.info.cfa, frame.info.black, frame.info.white) == ("BGGR", (1, 2, 3, 4), 250)


def test_split_files_are_one_sequence_by_stamp_or_else_log_time(tmp_path):
    write_mcap(tmp_path / "bag_10.mcap", {"/a": [image(2), image(3, sec=0)]})
    write_mcap(tmp_path / "bag_2.mcap", {"/b": [], "/a": [image(1), image(0)]})
    for value in (".", "bag_*.mcap", ["bag_2.mcap", "bag_10.mcap"]):
        replay = parse_source(value, tmp_path, "rig").open_replay()
        assert [entry.timestamp_ns // SECOND for entry in replay.entries()] == [100, 101, 102, 501]
        assert all(is_frame(replay.read(number), number) for number in range(4))


@pytest.mark.parametrize(
    ("topic", "words"),
    [
        (None, r"several Bayer topics.*/left \(bayer_grbg16\), /right.*/colour \(rgb8\)"),
        ("/rihgt", 'Did you mean "/right"'),
        ("/colour", r"/colour has no Bayer images.*/left \(bayer_grbg16\)"),
    ],
)
def test_the_choice_of_topic(tmp_path, topic, words):
    topics = {"/colour": [image(0, "rgb8")], "/left": [image(1)], "/right": [image(2)]}
    write_mcap(tmp_path / "a.mcap", topics)
    assert is_frame(source(tmp_path, bag="a.mcap", topic="right").open_replay().read(0), 2)
    with pytest.raises(InputError, match=words):
        source(tmp_path, bag="a.mcap", topic=topic).open_replay()


@pytest.mark.parametrize(
    "bad",
    [image(1)[:-9], image(1, step=10), image(1, "rgb8"), image(1, width=2**31), image(1)[:14]],
    ids=["short", "step", "rgb", "huge", "headless"],
)
def test_a_bad_image_fails_alone(tmp_path, bad):
    write_mcap(tmp_path / "a.mcap", {"/a": [image(0), bad, image(2, sec=600)]})
    replay = source(tmp_path, bag="a.mcap").open_replay()
    with pytest.raises(InputError, match=r"a\.mcap: frame 1"):
        replay.read(1)
    assert is_frame(replay.read(2), 2)


@pytest.mark.parametrize("compression", [CompressionType.ZSTD, CompressionType.LZ4])
def test_damage_gives_a_message_or_the_right_pixels(tmp_path, compression):
    path = tmp_path / "a.mcap"
    write_mcap(path, {"/a": list(map(image, range(3)))}, compression=compression, chunk_size=100)
    data, random = path.read_bytes(), np.random.default_rng(0)
    for place in [*range(0, 200, 2), *random.integers(len(data), size=100)]:
        path.write_bytes(data[:place] + random.bytes(2) + data[place + 2 :])
        try:
            replay = source(tmp_path, bag="a.mcap").open_replay()
            frames = [replay.read(index) for index in range(len(replay.entries()))]
        except InputError:
            continue
        assert [is_frame(frame, number) for number, frame in enumerate(frames)] == [True] * 3
