"""A mechanism of your own: redispatch that spares demand, and pays generators a bonus on their bids.

Name it in an experiment file beside this one:

    [rules.bonus]
    mechanism = "own_mechanism:GeneratorsOnly"
    bonus = 2
"""

from dataclasses import replace

import tieline


class GeneratorsOnly(tieline.Mechanism):
    class Options(tieline.Options):
        bonus: float = 5.0  # per MWh moved

    def clear(self, hour: tieline.Hour) -> tieline.Outcome:
        generators = hour.market.steps.are(tieline.Kind.GENERATOR)
        bids = replace(hour.bids, flexible=hour.bids.flexible & generators)
        schedule_mw = tieline.relieve(hour, bids).schedule_mw
        moved_mw = abs(schedule_mw - hour.schedule_mw)
        paid = tieline.as_bid(bids, hour.schedule_mw, schedule_mw) + self.options.bonus * moved_mw
        return tieline.Outcome(schedule_mw, paid=paid)  # the last resort mends whatever is left
