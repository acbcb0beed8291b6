"""The built-in class for each kind of owner in a case."""

from tieline.agents.aggregator import Aggregator
from tieline.agents.bidder import Bidder
from tieline.agents.disco import Disco
from tieline.agents.genco import Genco
from tieline.agents.storage_operator import StorageOperator

BIDDERS: dict[str, type[Bidder]] = {one.kind: one for one in (Genco, Disco, Aggregator, StorageOperator)}
