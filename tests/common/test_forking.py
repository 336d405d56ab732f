import os
import select
import signal
import subprocess
import sys
import time

import pytest
from lexitree.common.errors import LexitreeError, log
from lexitree.common.forking import in_processes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def is_gone(process):
    return not os.path.exists(f"/proc/{process}")


def test_outputs_and_warnings_come_in_order_from_other_processes(caplog):
    def work(number):
        time.sleep(0.05 * (number == 0))
        log.warning("100 %% of %d", number)
        return number, os.getpid(), bytes(200_000)

    numbers, processes, _ = zip(*in_processes(work, range(60), 3), strict=True)
    assert numbers == tuple(range(60))
    assert caplog.messages == [f"100 % of {number}" for number in numbers]
    assert os.getpid() not in processes and all(map(is_gone, processes))


def test_an_error_is_raised_in_its_turn():
    outputs = in_processes(lambda number: 6 // number, [3, 2, 0, 1], 2)
    assert [next(outputs), next(outputs)] == [2, 3]
    with pytest.raises(ZeroDivisionError):
        next(outputs)


def test_a_worker_that_dies_is_an_error_and_not_a_hang():
    with pytest.raises(LexitreeError, match="died"):
        list(in_processes(lambda number: number or os.kill(os.getpid(), signal.SIGKILL), [1, 0, 1], 2))


def test_stopping_early_ends_busy_workers_and_leaves_nothing_open():
    before = os.listdir("/proc/self/fd")
    outputs = in_processes(lambda seconds: time.sleep(seconds) or os.getpid(), [0, 600, 600], 2)
    process = next(outputs)
    outputs.close()
    assert is_gone(process) and len(os.listdir("/proc/self/fd")) <= len(before)


def test_workers_end_when_their_parent_is_killed():
    code = (
        "import os; from lexitree.common.forking import in_processes\n"
        "for _ in in_processes(bytes, [200_000] * 99, 2): os.kill(os.getpid(), 9)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        assert parent.wait() == -9
        # The workers hold the same pipe, so it ends only when they all have.
        assert select.select([parent.stdout], [], [], 60)[0] and parent.stdout.read() == b""
