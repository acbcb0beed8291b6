"""How much work it is to learn, or to check an equilibrium, by clearing hours again."""

from collections import Counter
from collections.abc import Iterator

from tieline.agents.strategies.no_regret import HOURS_BETWEEN_SEARCHES, MOST_ADDED, NoRegret
from tieline.common.display import duration
from tieline.common.errors import Problem
from tieline.experiments.reading.study import Point
from tieline.world.planning import couples_hours

# On a small grid, by a rule that solves one program. Bids that cannot change the outcome take far less.
_SECONDS_AN_HOUR, _SECONDS_A_PLANNED_HOUR, _WORTH_TELLING_SECONDS = 0.0005, 0.002, 60
_TRIALS_A_SEARCH = 100


def learning_advice(point: Point) -> Iterator[Problem]:
    """One note, for the rule that needs most."""
    learners = {
        name: [
            (owner, one.options) for owner, one in rule.strategies.items() if isinstance(one.options, NoRegret.Options)
        ]
        for name, rule in point.rules.items()
    }
    if not any(learners.values()):
        return
    system = point.system(dc=True)
    units, planned = Counter(system.owners[owner] for owner in system.steps.assets.owner), couples_hours(system)
    actions, trials = Counter[str](), Counter[str]()
    for name, own in learners.items():
        for owner, options in own:
            players = units[owner] if options.per == "unit" else 1
            count = players * (options.action_count(owner.kind) + MOST_ADDED * options.grow_menu)
            searches = players * options.grow_menu * _TRIALS_A_SEARCH // (1 if planned else HOURS_BETWEEN_SEARCHES)
            actions[name] += count
            trials[name] += (count + searches) * min(options.learning_hours, len(point.hours))
    [(name, most)] = trials.most_common(1)
    seconds = most * (_SECONDS_A_PLANNED_HOUR if planned else _SECONDS_AN_HOUR)
    if planned or seconds > _WORTH_TELLING_SECONDS:
        what = "each day of learning is planned and run again" if planned else "each hour of learning is cleared again"
        cause = (
            f"under rule '{name}', {what} for each of the menus' {actions[name]:,} actions. That is up to {most:,}"
            f" hours cleared in each replication, or about {duration(seconds)} on a small grid"
        )
        yield Problem(cause, fix="For less, shorten the menus or learning_hours.")
