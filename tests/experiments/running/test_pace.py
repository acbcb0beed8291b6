from tieline.experiments.running.block import Block, Task
from tieline.experiments.running.pace import Pace


def test_a_run_tells_its_size_and_then_its_time_once_every_rule_is_timed():
    tasks, said = [Task(0, replication, rule) for replication in (0, 1) for rule in ("quick", "slow")], []
    pace = Pace(dict.fromkeys([Task(0, 0, None), *tasks], 1000), 2, said.append)
    assert said == ["Simulating 4,000 hours in 4 runs."]
    for task, hours, seconds in (
        (Task(0, 0, None), 1000, 1),
        (tasks[0], 100, 1),
        (tasks[1], 100, 30),
        (tasks[2], 9, 1),
    ):
        pace.record(Block(task, range(hours), None, {}), seconds)
    assert said[1:] == [f"It will take about {1900 * 0.31 / 2 / 60:.0f} minutes more."]
