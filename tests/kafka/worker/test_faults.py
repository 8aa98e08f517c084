"""Workers as real processes, broken under load, against an undisturbed run. benchmarks.chaos runs longer."""

import pytest

from benchmarks.chaos import PARTITIONS, Chaos, Tally
from benchmarks.doomed_worker import STEPS
from benchmarks.kafka_rig import Rig


@pytest.fixture
async def rig(kafka):
    async with Rig(kafka, PARTITIONS) as made:
        yield made


async def assert_exact(chaos):
    verdict = await chaos.verdict()
    assert verdict.is_exact, verdict
    assert verdict.alarms.expected > 50
    assert verdict.dead_letters.expected > 10
    return verdict


def test_the_comparison_tells_the_faults_apart():
    assert Tally.of(list("aabbbx"), list("abcd")) == Tally(expected=4, lost=2, repeated=3, unexpected=1)


async def test_sigkill_at_random_moments(rig):
    chaos = Chaos(rig, seed=1, unkeyed=True)
    async with chaos.under_load():
        await chaos.scale(2)
        await chaos.kill()
        await chaos.kill_during_takeover()
        await chaos.kill()
    assert (await assert_exact(chaos)).unkeyed.expected > 10


async def test_sigkill_at_each_step_of_a_commit(rig):
    chaos = Chaos(rig, seed=2)
    async with chaos.under_load():
        for step in STEPS["exactly-once"]:
            await chaos.kill_in_commit(step)
    await assert_exact(chaos)


async def test_a_worker_frozen_past_its_session_is_fenced(rig):
    chaos = Chaos(rig, seed=3, unkeyed=True)
    async with chaos.under_load():
        await chaos.freeze_in_commit("send_offset")  # all that it has left to do is to end the transaction
        assert chaos.workers[-1].metric("partition_failures_total") >= 1
        await chaos.freeze()
    await assert_exact(chaos)


async def test_scaling_from_one_to_three_and_back(rig):
    chaos = Chaos(rig, seed=4)
    async with chaos.under_load():
        await chaos.scale(1)
        await chaos.scale(3)
        assert all(worker.lines("watching") for worker in chaos.workers)
        await chaos.scale(1)
    await assert_exact(chaos)


async def test_a_broker_is_killed_and_restarted(new_kafka):
    with new_kafka() as kafka:
        async with Rig(kafka, PARTITIONS) as rig:
            chaos = Chaos(rig, seed=5, unkeyed=True)
            async with chaos.under_load():
                await chaos.scale(2)
                await chaos.group.caught_up(f"{rig.topic}-unkeyed")  # so that no rebalance is under way
                await chaos.restart_broker()
            for worker in chaos.workers:
                lines = worker.lines("fetch_failed") + worker.lines("partition_failed")
                assert any("a broker cannot be reached" in line["message"] for line in lines), worker.output
            await assert_exact(chaos)


async def test_at_least_once_repeats_alarms_unchanged_and_loses_none(rig):
    chaos = Chaos(rig, seed=6, delivery="at-least-once")
    async with chaos.under_load():
        for step in STEPS["at-least-once"]:
            await chaos.kill_in_commit(step)
    verdict = await chaos.verdict()
    assert verdict.alarms.repeated > 0
    assert verdict.in_order
    for tally in (verdict.alarms, verdict.dead_letters):
        assert (tally.lost, tally.unexpected) == (0, 0)
