"""The three rules under every mechanism and payment option, and that their checks notice the faults that broke them."""

import pytest

from tests.mixes import rules
from tests.mixes.generator import random_mix
from tieline.market import clearing
from tieline.market.mechanisms.de.mechanism import De
from tieline.market.settlement import payments

OPTIONS = {
    "nodal": {"mechanism": "lmp", "use_drrs": True},
    "nodal as bid": {"mechanism": "lmp", "use_drrs": True, "pricing": "pay-as-bid", "price_cap": 120},
    "audited": {"mechanism": "redispatch", "use_drrs": True, "audit_leak": 0.3, "pricing": "pay-as-bid"},
    "as bid": {"mechanism": "redispatch", "use_drrs": True, "payment": "bid", "price_cap": 90, "pivotal_cap": 0.1},
    "marginal": {"mechanism": "redispatch", "use_drrs": True, "payment": "marginal", "pass_through": True},
    "drr": {"mechanism": "drr", "scenarios": 5},
    "usage": {"mechanism": "upfc"},
    "shared cost": {"mechanism": "upfc", "allocation": "cost"},
    "de": {"mechanism": "de", "search": "exact"},
    "minimal-path": {"mechanism": "minimal-path", "price_cap": 90},
    "drr, then nodal": {"mechanism": ["drr", "lmp"], "pricing": "pay-as-bid"},
}
SEEDS = (0, 20)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("seed", [SEEDS[0], pytest.param(SEEDS[1], marks=pytest.mark.slow)])
def test_they_hold(seed, name):
    assert list(rules.broken(random_mix(seed), OPTIONS[name])) == []


def test_the_seeds_have_capacity_prices_contracts_late_moves_and_uplift():
    wanted = {"capacity_prices", "bilateral_contracts", "real_time", "commitment", "storage"}
    assert wanted <= {name for seed in SEEDS for name in random_mix(seed).features}


def noticed(check, name):
    return any(any(check(random_mix(seed), OPTIONS[name])) for seed in range(40))


def test_a_call_that_sees_the_delivery_is_noticed(monkeypatch):
    run = clearing.Clearing.run

    def knowingly(self, inputs, share):
        drrs, offered_mw = inputs.pool.market.steps.drrs, inputs.offers.upper_mw.copy()
        offered_mw[drrs] *= share
        return run(self, inputs._replace(offers=rules.replace(inputs.offers, upper_mw=offered_mw)), share)

    monkeypatch.setattr(clearing.Clearing, "run", knowingly)
    assert noticed(rules.no_stage_sees_a_later_one, "nodal")


def test_a_drr_that_is_not_made_whole_is_noticed(monkeypatch):
    monkeypatch.setattr(
        payments, "with_drrs_made_whole", lambda dispatch, relief_cash, energy_cash, imbalance_mw: 0 * energy_cash
    )
    assert noticed(rules.honest_agents_lose_nothing, "drr")


def test_falling_bids_are_noticed(monkeypatch):
    monkeypatch.setattr(clearing, "in_merit_order", lambda steps, bids: bids)
    assert noticed(rules.nobody_is_paid_more_than_a_rival_asks, "nodal as bid")


def test_pay_by_bids_that_chose_nothing_is_noticed(monkeypatch):
    monkeypatch.setattr(De, "ignores", ())
    assert noticed(rules.nobody_is_paid_more_than_a_rival_asks, "de")


def test_a_premium_above_the_cap_is_noticed(monkeypatch):
    monkeypatch.setattr("tieline.market.settlement.real_time_payments.limit_bids", lambda steps, bids, floor, cap: bids)
    assert noticed(rules.no_bid_gets_round_a_cap, "minimal-path")
