import subprocess
import sys

import pytest

KERNEL = "from estimators.compiled import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_one_that_it_calls_has_changed(tmp_path):
    (tmp_path / "outer.py").write_text(KERNEL.format("from inner import value", "call", "value()"))
    for number in (1, 22):
        (tmp_path / "inner.py").write_text(KERNEL.format("", "value", number))
        command = [sys.executable, "-c", "import outer; print(outer.call())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == number
    assert list(tmp_path.glob("__pycache__/outer.call*.nbi"))
