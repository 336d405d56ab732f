"""Which thread takes a live job, and when uploads give way."""

import asyncio
import threading
import time

import pytest
from lexitree.decoder.server import workers
from serving import PATIENCE


def with_workers(scenario, threads=2):
    live = workers.LiveWorkers(threads)
    try:
        return asyncio.run(asyncio.wait_for(scenario(live), PATIENCE))
    finally:
        live.close()


def test_short_jobs_are_done_in_order_on_one_thread_however_many_wait(monkeypatch):
    monkeypatch.setattr(workers, "_LONG_JOB_SECONDS", PATIENCE)
    done = []

    def job(number):
        time.sleep(0.002)
        done.append((number, threading.get_ident()))

    async def scenario(live):
        await asyncio.gather(*(live.run(job, number) for number in range(50)))

    with_workers(scenario)
    assert done == [(number, done[0][1]) for number in range(50)]


def test_a_long_job_does_not_hold_up_the_next():
    async def scenario(live):
        go = threading.Event()
        return await asyncio.gather(live.run(go.wait, PATIENCE), live.run(go.set))

    assert with_workers(scenario) == [True, None]


def test_an_error_reaches_its_caller_and_a_cancelled_job_harms_no_other(caplog):
    async def scenario(live):
        live.run(time.sleep, 0.01).cancel()
        with pytest.raises(ValueError, match="many"):
            await live.run(int, "many")
        return await live.run(int, "3")

    assert with_workers(scenario) == 3 and not caplog.records


def test_uploads_give_way_while_live_jobs_wait_but_not_for_ever(monkeypatch):
    async def scenario(live):
        go = threading.Event()
        jobs = asyncio.gather(live.run(go.wait, PATIENCE), live.run(int))
        await asyncio.sleep(0.05)
        monkeypatch.setattr(workers, "_LONGEST_PAUSE_SECONDS", 0.05)
        await asyncio.to_thread(live.give_way)
        monkeypatch.setattr(workers, "_LONGEST_PAUSE_SECONDS", 2 * PATIENCE)
        upload = asyncio.ensure_future(asyncio.to_thread(live.give_way))
        went_on, _ = await asyncio.wait([upload], timeout=0.2)
        go.set()
        await asyncio.gather(jobs, upload)
        return went_on

    assert not with_workers(scenario, threads=1)
