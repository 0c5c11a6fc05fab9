from rigpipe.output.manifest import Manifest


def record(frame):
    return {"frame": frame, "status": "complete", "views": ["é"], "cameras": {}}


def test_torn_and_repeated_lines_are_passed_over_and_late_ones_sorted(tmp_path):
    manifest = Manifest(tmp_path)
    for frame in (0, 2, 2, 3):
        manifest.append(record(frame))
    manifest.path.write_bytes(manifest.path.read_bytes()[:-9])

    resumed = Manifest(tmp_path)
    resumed.rewrite(resumed.read())
    resumed.append(record(1))
    resumed.sort()
    assert list(resumed.read()) == [{**record(frame), "format": 1} for frame in range(3)]
    assert len(resumed.path.read_text(encoding="utf-8").splitlines()) == 3
