"""The runner on a workload that is no experiment."""

import heapq
import logging
import os
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lloydsctl.execution import runner as running
from lloydsctl.execution.runner import Runner
from lloydsctl.execution.worker import Finished
from lloydsctl.kernels.runtime.threads import on_cores, one_blas_thread
from lloydsctl.system import machine
from tests.execution.workloads import Multiples, allowed_threads, one_round


def test_rounds_share_one_process(tmp_path):
    with Runner(Multiples(portable=True, prefers_processes=True, seconds=0.02), jobs=2) as runner:
        assert one_round(runner, tmp_path / "first", 4, 3)[0] == [0, 3, 6, 9]
        [process] = runner._pool._processes.values()
        process.wait_for_start()
        for request in 5, 7:
            values, processes, threads = one_round(runner, tmp_path / str(request), 20, request)
            assert values == list(range(0, 20 * request, request))
            assert (processes, threads) == ({os.getpid(), process._process.pid}, 1)
    assert not psutil.pid_exists(process._process.pid)


def test_a_workload_that_cannot_travel_stays_here(tmp_path):
    with Runner(Multiples(prefers_processes=True), jobs=2) as runner:
        one_round(runner, tmp_path, 4, 1)
        assert not runner._pool._processes


def test_more_jobs_than_the_system_could_start_are_cut_down(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(machine, "_cores", lambda: 2)
    with Runner(Multiples(), jobs=100_000) as runner:
        assert one_round(runner, tmp_path, 3, 2)[0] == [0, 2, 4]
        assert len(runner._pool._threads) == machine.thread_count(100_000) == 16
    assert "running 16 jobs, not 100000" in caplog.text


def test_a_run_that_ends_leaves_an_overlapping_one_its_single_thread():
    with threadpool_limits(2), ExitStack() as first:
        before = allowed_threads("blas")
        first.enter_context(on_cores(1))
        with one_blas_thread:
            first.close()
            assert allowed_threads("blas") == {1}
        assert allowed_threads("blas") == before


def test_libraries_have_one_thread_during_a_round_only(tmp_path):
    with threadpool_limits(2), Runner(Multiples(), jobs=2) as runner:
        before = threadpool_info()
        assert one_round(runner, tmp_path, 9, 1)[2] == 1
        assert threadpool_info() == before


def test_no_pool_opens_for_finished_work(tmp_path):
    with Runner(Multiples(), jobs=1) as runner:
        one_round(runner, tmp_path, 3, 2)
    # An empty address is refused as soon as a pool is asked for.
    with Runner(Multiples(), scheduler="") as runner:
        assert one_round(runner, tmp_path, 3, 2)[0] == [0, 2, 4]


def test_a_failed_round_leaves_nothing_to_the_next(tmp_path):
    with Runner(Multiples(seconds=0.01), jobs=2) as runner:
        with pytest.raises(TypeError):
            one_round(runner, tmp_path / "failed", 9, None)
        assert one_round(runner, tmp_path / "next", 3, 2)[0] == [0, 2, 4]


@pytest.mark.parametrize("width", [2, 8])
@pytest.mark.parametrize("count", [10, 30, 100])
def test_few_slow_indices_keep_all_jobs_busy(count, width):
    """On a simulated clock, no job idles for longer than the slowest index takes."""
    for seed in range(20):
        seconds = np.random.default_rng(seed).uniform(0.2, 3, count)
        backlog, queued, under_way, now = running._Backlog([range(count)]), [], [], 0.0
        while backlog.unfinished:
            while backlog.waiting and len(queued) + len(under_way) < 2 * width:
                queued.append(backlog.take(width))
            while queued and len(under_way) < width:
                chunk = queued.pop(0)
                heapq.heappush(under_way, (now + seconds[chunk].sum(), chunk.start, chunk))
            now, _, chunk = heapq.heappop(under_way)
            backlog.finish(chunk, seconds[chunk].sum())
        assert now <= seconds.sum() / width + seconds.max()


@pytest.mark.parametrize(("long_run", "forecasts"), [(0.02, 1), (120, 0)])
def test_only_a_long_run_is_announced_and_only_once(tmp_path, caplog, monkeypatch, long_run, forecasts):
    monkeypatch.setattr(running, "SECONDS_FOR_A_PACE", 0)
    monkeypatch.setattr(running, "SECONDS_FOR_A_FORECAST", 0)
    monkeypatch.setattr(running, "SECONDS_OF_A_LONG_RUN", long_run)
    workload = Multiples(seconds=0.01)
    workload.advice = "Ask for fewer."
    with caplog.at_level(logging.INFO, "lloydsctl"), Runner(workload, jobs=1) as runner:
        one_round(runner, tmp_path, 10, 1)
    assert caplog.text.count("the rest takes about") == caplog.text.count("Ask for fewer.") == forecasts


def test_a_forecast_of_batches_goes_by_each_ones_own_pace():
    """On a simulated clock, where the last batch is 100 times slower, and the first chunk is slow too."""
    paces = [0.001, 0.001, 0.1]
    schedule, is_cold = running._Schedule([[range(1000)]] * 3), True
    while schedule.without_pace:
        chunk = schedule.take(1)
        seconds = len(chunk) * paces[chunk.start // running.BATCH_STRIDE] + 5 * is_cold
        schedule.finish(Finished(chunk, b"", seconds, is_cold))
        is_cold = False
    assert schedule.waiting > 2900
    assert schedule.left == pytest.approx(1000 * sum(paces), rel=0.01)
