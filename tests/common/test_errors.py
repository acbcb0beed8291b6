import pytest

import tieline
from tests.commands import tieline_here


def test_python_errors_name_arguments_and_the_commands_errors_name_flags(tmp_path):
    tieline.run("demo", tmp_path, set={"hours": 1, "replications": 1, "report": False})
    calls = [
        ({"experiment": "demo", "out": tmp_path}, "another `out`, or replace them with overwrite=True"),
        ({"experiment": "demo", "workers": 0}, "`workers`: give at least 1"),
        ({"experiment": "rts24"}, "start with: {'case': 'rts24'"),
    ]
    commands = [
        (("demo", "--out", tmp_path), "another --out, or replace them with --overwrite"),
        (("demo", "--workers", 0), "--workers: give at least 1"),
        (("rts24",), "tieline init DIR --case rts24"),
    ]
    for (arguments, in_python), (words, in_shell) in zip(calls, commands, strict=True):
        assert in_shell in tieline_here("run", *words).err
        with pytest.raises(tieline.InputError) as error:
            tieline.run(**arguments)
        assert in_python in str(error.value)
        assert " --" not in str(error.value)
