import pytest

from rca_shapley.io.open import open_table


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read():
    """A column's values in one use: label, number, flag or period."""

    def values(data, use, name, **options):
        with open_table(data, options) as table:
            column = table.find(name)
            sql = table.period(column)[0] if use == "period" else getattr(table, use)(column)
            found = table.query(f"SELECT {sql} FROM {table.sql}")[0].to_pylist()
            return table.restore_labels(column, found) if use == "label" else found

    return values
