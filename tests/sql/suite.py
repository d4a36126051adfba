"""One table and one suite of measures for every engine, with answers worked out with pandas."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

ODD = 'it\'s ${x} \\ `b` "c"; --'
BIG = 2**59


def make_table():
    rng = np.random.default_rng(3)
    size = 400
    x = rng.gamma(2, 10, size).round(1)
    x[rng.random(size) < 0.1] = np.nan
    at = pd.Timestamp("2024-03-30", tz="UTC") + pd.to_timedelta(
        rng.integers(0, 70 * 60, size), "min"
    )
    return pa.table(
        {
            "at": pa.array(at).cast(pa.timestamp("us", "UTC")),
            "wall": pa.array(at.tz_localize(None)).cast(pa.timestamp("us")),
            "day": at.date,
            "unix": at.as_unit("s").astype("int64"),
            ODD: rng.choice(np.array([ODD, "", "移动", None]), size).tolist(),
            "code": pa.array(rng.choice([BIG + 1, BIG + 2], size), mask=rng.random(size) < 0.2),
            "x": pa.array(x, mask=rng.random(size) < 0.1),
            "n": pa.array(rng.integers(0, 4, size), pa.int32()),
            "price": pa.array([Decimal(int(c)) / 100 for c in rng.integers(1, 9999, size)]),
            "bytes": BIG * rng.integers(1, 9, size),
            "id": 8 * BIG + rng.integers(0, 90, size),
            "ok": pa.array(rng.random(size) < 0.7, mask=rng.random(size) < 0.1),
            "Share": pa.array(rng.integers(0, 5, size) / 10, pa.float32()),
            "user": rng.choice(np.array(["NULL", "\\N", "007", "7", "a", None]), size).tolist(),
        }
    )


TABLE = make_table()
FRAME = TABLE.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get).assign(
    price=lambda f: f.price.astype(float), ok=lambda f: f.ok.astype(float)
)
SUITE = {
    "sum(x) - 2 * count(*)": lambda f: f.x.sum() - 2 * len(f),
    "sum(price) / sum(n)": lambda f: f.price.sum() / f.n.sum(),
    "sum(bytes) + sum(bytes * n)": lambda f: (f.bytes.astype(float) * (1 + f.n)).sum(),
    "avg(ok) * avg(price / n)": lambda f: f.ok.mean() * (f.price / f.n)[f.n > 0].mean(),
    "avg(ln(n)) + sum(floor(cast(x as int) / 4) % 3)": lambda f: (
        np.log(f.n[f.n > 0]).mean() + (np.floor(f.x + 0.5) // 4 % 3).sum()
    ),
    "stddev(x) filter (where not ok)": lambda f: f.x[f.ok == 0].std(),
    "count_if(x > 20 and day >= '2024-03-31')": lambda f: (
        (f.x > 20) & (f.day >= date(2024, 3, 31))
    ).sum(),
    "count(distinct id)": lambda f: f.id.nunique(),
    "max(x) - min(price)": lambda f: f.x.max() - f.price.min(),
    "quantile(x, 0.9)": lambda f: f.x.quantile(0.9),
    "sum(price) / count(distinct id)": lambda f: f.price.sum() / f.id.nunique(),
    "count_if(ok) + count(x) + sum(id % 10)": lambda f: (
        f.ok.sum() + f.x.count() + (f.id % 10).sum()
    ),
    "count_if(Share <= 0.1) + 1000 * count_if(Share in (0.3, 0.4)) + sum(Share)": lambda f: (
        (f.Share <= 0.1).sum() + 1000 * (f.Share >= 0.3).sum() + f.Share.astype(float).sum()
    ),
    "sum(round(price, 1)) + sum(log(x)) + sum(greatest(x, n))": lambda f: (
        (((f.price * 100).round() + 5) // 10 / 10).sum()
        + np.log10(f.x[f.x > 0]).sum()
        + np.fmax(f.x, f.n).sum()
    ),
    "count(distinct code, n) + count(distinct x) filter (where ok)": lambda f: (
        len(f[["code", "n"]].dropna().drop_duplicates()) + f.x[f.ok == 1].nunique()
    ),
    'count(distinct "user") + count(distinct case when n > 1 then id end)': lambda f: (
        f.user.nunique() + f.id[f.n > 1].nunique()
    ),
    "count_if(hour(at) < 6 and weekday(day) != 2) + count_if(at >= '2024-03-31 12:00')": lambda f: (
        (f["at"].dt.hour < 6).sum() + (f["at"] >= "2024-03-31 12:00Z").sum()
    ),
}
