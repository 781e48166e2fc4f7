import re

import orchestrator
from orchestrator import status
from results_store import heartbeat
from results_store.storage import open_storage


def test_watching_shows_the_table_tighten_and_ends_with_the_run(write_study, tmp_path, monkeypatch):
    monkeypatch.setattr(status.time, "sleep", lambda seconds: None)
    study, folder = write_study(grid="n = [4]"), tmp_path / "run"
    orchestrator.run(study, folder, replicates=25, serial=True)
    heartbeat.beat(storage := open_storage(folder), "another", heartbeat.Heartbeat(2))
    screens = status.watch(folder)
    first = next(screens)
    orchestrator.run(study, folder, replicates=2500, serial=True)
    storage.delete(heartbeat.file_of("another"))
    [last] = screens
    assert "running" in first and "finished" in last
    # The MCSE of the bias is 0.5/√replicates.
    wide, narrow = (float(re.search(r"\d \((0\.\d+)\)", each)[1]) for each in (first, last))
    assert 0.06 < wide < 0.14 and 0.009 < narrow < 0.011


def test_options_that_do_not_go_together(mcstudy, write_study):
    assert mcstudy("run", write_study(), "--serial").returncode == 0
    assert "bias" in mcstudy("status", "runs/study", "--watch").stdout
    for words, advice in [
        (["status", "--watch", "--format", "csv"], "Leave out --watch"),
        (["report", "--workers", 2, "--address", "auto"], "Choose one of"),
        (["table", "robust", "--workers", 0], "Give 1 or more"),
    ]:
        refused = mcstudy(words[0], "runs/study", *words[1:])
        assert refused.returncode == 2 and advice in refused.stderr
