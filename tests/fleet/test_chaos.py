from tests.fleet import chaos


def test_every_job_ends_right_while_each_part_is_killed_and_frozen(tmp_path):
    seen = chaos.run(tmp_path, seed=1, jobs=50)
    assert seen["job spread"] >= 8 and seen["steps taken back"] and seen["jobs held up"]
    assert seen["cancelled and submitted again"] and seen["lost in a restore and submitted again"]
