import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("RCA_SHAPLEY_DATA")
    if not folder:
        pytest.skip("RCA_SHAPLEY_DATA does not name the folder of benchmark data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def admissions():
    return pd.DataFrame(
        {
            "gender": ["male"] * 6 + ["female"] * 6,
            "dept": list("ABCDEF") * 2,
            "applicants": [825, 560, 325, 417, 191, 373, 108, 25, 593, 375, 393, 341],
            "admitted": [512, 353, 120, 138, 53, 22, 89, 17, 201, 131, 94, 25],
        }
    )
