from importlib.metadata import version

import pytest
from packaging.version import Version

# Only older versions, whose own power flow and optimiser fail on these networks, install beside the lowest pandas.
if Version(version("pypsa")) < Version("1.4"):
    pytest.skip("these tests need PyPSA 1.4", allow_module_level=True)
