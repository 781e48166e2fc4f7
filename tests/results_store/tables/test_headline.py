import orchestrator
from results_store.tables.headline import short_table


def test_a_parameter_that_follows_from_another_stays_unless_it_is_one_models_setting(tmp_path):
    grid = [{"n": [10, 20], "shape": "normal"}, {"n": [50, 100], "shape": "t", "df": 3}]
    study = {"kind": "python", "seed": 1, "replicates": 3, "grid": grid}
    functions = {"generate": lambda rng, **parameters: rng.random(), "first": lambda data: data}
    run = orchestrator.run(study, tmp_path, functions=functions, serial=True)
    table = short_table("python", "efficiency", run.table("efficiency"))
    assert table.columns[:3] == ["n", "shape", "method"]
