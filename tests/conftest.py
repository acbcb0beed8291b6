import gc

from hypothesis import HealthCheck, settings

from tieline.common.thresholds import OBJECTS_PER_COLLECTION

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_collection_finish():
    """All that the tests import would otherwise be searched for cycles again and again."""
    gc.freeze()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
