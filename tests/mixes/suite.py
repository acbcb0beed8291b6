"""The list of checks, which the quick tests and the command line share."""

import tempfile

from tests.mixes import checks, flow_based, rules, twins
from tests.mixes.draws import daily_checkpoints
from tests.mixes.generator import random_mix
from tests.mixes.trial import Trial

CHECKS = (
    checks.hours_are_solved,
    checks.power_flow,
    checks.bounds,
    checks.ramps,
    checks.minimum_times,
    checks.state_of_charge,
    checks.true_costs,
    checks.cash_sums_to_zero,
    checks.support_and_rights,
    checks.ideal_is_a_bound,
    checks.hindsight_is_a_bound,
    checks.benchmark_is_the_optimum,
    checks.honest_lmp_is_the_optimum,
    checks.no_rule_beats_the_benchmark,
    checks.model_gives_the_stored_rows,
    checks.explain_gives_the_stored_rows,
    flow_based.pools_keep_to_the_domain,
    twins.twins_agree,
    rules.the_three_rules_hold,
)


def failures(seed):
    """Yields one line for each check that this seed's mix fails, with the first thing that is wrong."""
    with tempfile.TemporaryDirectory() as folder, daily_checkpoints():
        trial = Trial(random_mix(seed), folder)
        for check in CHECKS:
            if texts := list(check(trial)):
                yield f"{check.__name__}: {texts[0]}" + (f" (and {len(texts) - 1} more)" if texts[1:] else "")
