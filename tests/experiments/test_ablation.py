import pandas as pd

from rca_datasets import Case
from rca_experiments.studies import ablation
from rca_shapley import Cube
from rca_shapley.sift import constants


def test_a_rule_is_off_for_its_own_row_alone(monkeypatch):
    labels = pd.DataFrame({"cdn": list("abcd")})
    cube = Cube.from_leaves(labels, [900] * 4, [905, 450, 897, 902])
    rules = {"before": {}, "never": {"constants.FIXED_THRESHOLD": 1e9}, "after": {}}
    monkeypatch.setattr(ablation, "RULES", rules)
    rows = ablation.grade(Case.from_cube("halved", cube, "cdn=b"))
    assert rows[["tp", "fp", "fn"]].to_numpy().tolist() == [[1, 0, 0], [0, 0, 1], [1, 0, 0]]
    assert constants.FIXED_THRESHOLD == 1


def test_every_rule_can_be_switched_off_on_every_dataset(data_folder):
    table = ablation.measure(data_folder, cases=1)
    grid = ablation.report(table).sections[0].grid
    assert [row[0].text for row in grid.rows] == list(ablation.RULES)
    assert table.groupby("without").tp.sum().min() > 0
