"""What real time starts from."""

from typing import NamedTuple

from tieline.market.hour import Hour
from tieline.market.mechanisms.sequence import MarketSchedule
from tieline.market.pool.inputs import MarketInputs
from tieline.market.real_time.dispatch import RealTime


class Orders(NamedTuple):
    """What is decided before anything comes late. Without `[real_time]` that ends with the call."""

    inputs: MarketInputs
    scheduled: Hour
    schedule: MarketSchedule
    real_time: RealTime | None
    dark: bool  # under AC, an island could not cover its losses
