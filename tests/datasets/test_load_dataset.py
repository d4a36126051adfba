import numpy as np
import pytest

from rca_datasets import load_dataset
from rca_datasets.squeeze import write_squeeze
from rca_shapley import RcaError, RcaWarning


@pytest.fixture
def squeeze_folder(tmp_path):
    for name in ("sums", "ratios"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "injection_info.csv").write_text("set,timestamp\na=x;a=y&b=1,60\n")
    for file in ("sums/60.csv", "ratios/60.a.csv"):
        (tmp_path / file).write_text("real,predict,a,b\n1,2,x,1\n3,4,y,1\n")
    (tmp_path / "ratios/60.b.csv").write_text("real,predict,a,b\n30,40,y,1\n10,20,x,1\n")
    return tmp_path


def test_the_squeeze_layout(squeeze_folder):
    ratios, sums = load_dataset(squeeze_folder)
    assert (ratios.name, sums.name) == ("ratios/60", "sums/60")
    assert ratios.group == sums.group
    cube, labels = ratios.load()
    assert labels == ({"a": "x"}, {"a": "y", "b": "1"})
    assert (cube.kind, sums.load()[0].kind) == ("ratio", "linear")
    assert cube.target.tolist() == [[1, 10], [3, 30]]
    assert cube.reference.tolist() == [[2, 20], [4, 40]]
    assert [case.name for case in load_dataset(squeeze_folder / "sums")] == ["60"]


@pytest.mark.parametrize("name", ["sums/60.csv", "ratios/60.b.csv"])
def test_a_missing_case_is_named(squeeze_folder, name):
    (squeeze_folder / name).unlink()
    with pytest.raises(RcaError, match=f"{name} is missing"):
        load_dataset(squeeze_folder)


@pytest.mark.parametrize("name", ["poisson", "binomial", "quiet-poisson"])
def test_written_cases_read_back(tmp_path, name):
    dataset = load_dataset(name, cases=2)
    write_squeeze(dataset, tmp_path)
    for before, after in zip(dataset, load_dataset(tmp_path), strict=True):
        (cube, labels), (copy, copied_labels) = before.load(), after.load()
        assert (after.name, copied_labels) == (before.name, labels)
        for label in (*labels, {}):
            assert np.allclose(copy.values(copy.mask(label)), cube.values(cube.mask(label)))


def test_a_folder_with_a_generators_name_is_pointed_out(squeeze_folder, monkeypatch):
    monkeypatch.chdir(squeeze_folder)
    (squeeze_folder / "sums").rename("S")
    with pytest.warns(RcaWarning, match=r"give \./S"):
        assert len(load_dataset("S")) == 100
    assert len(load_dataset("./S")) == 1


def test_the_b0_sample_by_name(data_folder):
    dataset = load_dataset("squeeze-b0")
    cube, labels = dataset[0].load()
    assert (len(dataset), len(cube), labels) == (36, 21_600, ({"d": "d6"},))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("poison", {}, "Did you mean 'poisson'"),
        ("no/such/folder", {}, "no folder"),
        ("poisson", {"split": "test"}, "has no splits"),
        ("poisson", {"cases": 0}, "at least 1"),
        ("robustspot", {}, "--download"),
        ("missing.py:cases", {}, "no file"),
    ],
)
def test_mistakes(source, options, message, monkeypatch):
    monkeypatch.delenv("RCA_SHAPLEY_DATA", raising=False)
    with pytest.raises(RcaError, match=message):
        load_dataset(source, **options)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return [1]", "must give rca_datasets.Case"),
        ("return []", "has no cases"),
        ("return [Case(name='x', load=print)] * 2", "2 cases named 'x'"),
        ("return 1 / 0", "ZeroDivisionError"),
        ("return (", "SyntaxError"),
    ],
)
def test_a_faulty_function_is_refused(tmp_path, body, message):
    (tmp_path / "my.py").write_text(f"from rca_datasets import Case\ndef cases():\n    {body}\n")
    with pytest.raises(RcaError, match=message):
        load_dataset(f"{tmp_path}/my.py:cases")
