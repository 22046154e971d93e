"""Work that is queued to follow a change."""

from asdp.core.db.follow_ups import FollowUp, run_queued


def test_a_batch_that_fails_holds_up_no_other_and_is_run_again_later(platform):
    done, broken = [], {"b"}

    def run(_, batch):
        assert batch not in broken
        done.append(batch)

    follow_up = FollowUp("letters", run)
    platform.database.commit(follow_up.queue, ["a", "b", "c"])
    run_queued(platform.database, [follow_up])
    assert done == ["a", "c"]
    broken.clear()
    run_queued(platform.database, [follow_up])
    assert done == ["a", "c", "b"]
