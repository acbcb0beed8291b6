import platform
import sys
from unittest import mock

from tests.cases.tables import refusal
from tieline.experiments.running import workers


def test_a_dask_worker_on_another_python_is_refused_by_name():
    pythons = {"tcp://like:1": f"{platform.python_version()}.final.0", "tcp://unlike:1": "3.9.18.final.0"}
    versions = {"workers": {address: {"host": {"python": python}} for address, python in pythons.items()}}
    with mock.patch("distributed.Client") as client:
        client().get_versions.return_value = versions
        message = refusal(workers.Cluster, "tcp://scheduler:1")
    ours = "{}.{}".format(*sys.version_info)
    assert message == (
        f"`scheduler`: the worker at tcp://unlike:1 has Python 3.9, and this run has {ours}. "
        f"Start it with Python {ours}."
    )
    client().close.assert_called_once()


def test_a_worker_that_joins_later_unpacks_nothing_from_another_python(monkeypatch):
    sent = workers._versions()
    monkeypatch.setattr(workers, "_python", lambda: "3.9")
    assert workers._attempt_packed(sent, "key", b"no pickle", None).endswith(f"Python 3.9, and this run needs {sent}")
