"""Random row expressions, each with its documented answer worked out in plain Python."""

import math
import operator
import random
import re
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal

import pyarrow as pa

_VALUES = {
    "x": (pa.float64(), [0.5, -0.5, 2.5, -2.5, 1.5, 0.0, 7.25, -3.125, 1000.0, 1.005, math.nan]),
    "n": (pa.int32(), [0, 1, 2, 3, -7, 100, 2**31 - 1, -(2**31)]),
    "k": (pa.int32(), [-3, -1, 0, 1, 2, 3]),
    "price": (pa.decimal128(9, 3), [Decimal(text) for text in ("0.285", "2.5", "-1.15", "8")]),
    "ok": (pa.bool_(), [True, False]),
    "s": (pa.string(), ["", "a", "Ab", " ab ", "a%b", "a\\b", "移动", "xaxx", "NaN", "it's ${x}"]),
    "t": (pa.string(), ["a", "A%", "_b", "a\\b", "%", "移", "B"]),
    "day": (
        pa.date32(),
        [date(2021, 1, 3), date(2024, 2, 29), date(2024, 12, 30), date(2026, 7, 4)],
    ),
    "wall": (
        pa.timestamp("us"),
        [datetime(2024, 3, 10, 2, 30), datetime(2020, 12, 31, 23, 59, 59)],
    ),
}
_random = random.Random(0)
TABLE = pa.table(
    {"row": range(80)}
    | {
        name: pa.array(_random.choices([*values, None], k=80), kind)
        for name, (kind, values) in _VALUES.items()
    }
)
ROWS = [{k: None if v != v else v for k, v in row.items()} for row in TABLE.to_pylist()]


def _strict(function):
    """NULL if any argument is, or if the function is undefined there."""

    def call(*values):
        try:
            return None if None in values else function(*values)
        except (ValueError, ZeroDivisionError):
            return None

    return call


def _skipping(function):
    return lambda *values: function([v for v in values if v is not None] or [None])


def _round(x, digits=0):
    if abs(x) > 1e15:
        return x
    return float(Decimal(f"{x:.15g}").quantize(Decimal(1).scaleb(-int(digits)), ROUND_HALF_UP))


def _substring(text, start, length=100):
    start = int(start) + (len(text) + 1) * (start < 0)
    low, high = sorted([start, start + int(length)])
    return text[max(low, 1) - 1 : max(high, 1) - 1]


def _like(text, pattern):
    wild = {"%": ".*", "_": "."}
    return bool(re.fullmatch("".join(wild.get(c, re.escape(c)) for c in pattern), text))


def _and(a, b):
    return False if False in (a, b) else None if None in (a, b) else True


_not = _strict(operator.not_)
_equal, _at_most = _strict(operator.eq), _strict(operator.le)


def _or(a, b):
    return _not(_and(_not(a), _not(b)))


def _choices(kind):
    a, b, c = (f"<{kind}>",) * 3
    return {
        f"coalesce({a}, {b})": _skipping(lambda values: values[0]),
        f"nullif({a}, {b})": lambda a, b: None if a == b else a,
        f"greatest({a}, {b}, {c})": _skipping(max),
        f"least({a}, {b})": _skipping(min),
        f"if(<flag>, {a}, {b})": lambda test, a, b: a if test else b,
        f"case when <flag> then {a} end": lambda test, a: a if test else None,
        f"case <k> when 1 then {a} when 2 then {b} else {c} end": (
            lambda k, a, b, c: {1: a, 2: b}.get(k, c)
        ),
    }


def _all_strict(forms):
    return {form: _strict(function) for form, function in forms.items()}


_COMPARISONS = {"=": "eq", "<>": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
FORMS = {
    "number": _choices("number")
    | _all_strict(
        {
            "(<number> + <number>)": operator.add,
            "(<number> - <number>)": operator.sub,
            "(<number> * <number>)": operator.mul,
            "(<number> / <number>)": operator.truediv,
            "(- <number>)": operator.neg,
            "abs(<number>)": abs,
            "sign(<number>)": lambda x: (x > 0) - (x < 0),
            "floor(<number>)": math.floor,
            "ceil(<number>)": math.ceil,
            "round(<number>)": _round,
            "round(<stored>, 1)": lambda x: _round(x, 1),
            "round(<stored>, 2)": lambda x: _round(x, 2),
            "round(<stored>, -1)": lambda x: _round(x, -1),
            "round(<stored>, <k>)": _round,
            "cast(<number> as int)": _round,
            "cast(<stored> as decimal(18, 2))": lambda x: _round(x, 2),
            "cast(<number> as double)": float,
            "cast(<flag> as int)": float,
            "(<flag> + 1)": lambda flag: flag + 1,
            "length(<text>)": len,
            "year(<time>)": lambda t: t.year,
            "quarter(<time>)": lambda t: (t.month + 2) // 3,
            "month(<time>)": lambda t: t.month,
            "week(<time>)": lambda t: t.isocalendar().week,
            "day(<time>)": lambda t: t.day,
            "weekday(<time>)": lambda t: t.isoweekday(),
            "hour(<time>)": lambda t: getattr(t, "hour", 0),
            "minute(<time>)": lambda t: getattr(t, "minute", 0),
        }
    ),
    # Their last digit may differ between engines, so nothing with a step is applied to them.
    "smooth": _all_strict(
        {
            "(<stored> % 2)": lambda x: math.fmod(x, 2),
            "(<stored> % -0.75)": lambda x: math.fmod(x, 0.75),
            "((<k> * 2.5) % <k>)": lambda a, b: math.fmod(a * 2.5, b),
            "(<stored> % <k>)": math.fmod,
            "sqrt(<number>)": math.sqrt,
            "exp(-abs(<number>))": lambda x: math.exp(-abs(x)),
            "ln(<number>)": math.log,
            "log(<number>)": math.log10,
            "log10(<number>)": math.log10,
            "log2(<number>)": math.log2,
            "log(<stored>, <number>)": lambda base, x: math.log(x, base),
            "power(<number>, 2)": lambda x: x * x,
            "power(<stored>, <k> / 2)": lambda x, k: math.pow(x, k / 2),
        }
    ),
    "text": _choices("text")
    | {"concat(<text>, '-', <text>)": lambda a, b: (a or "") + "-" + (b or "")}
    | _all_strict(
        {
            "lower(<text>)": str.lower,
            "upper(<text>)": str.upper,
            "trim(<text>)": lambda s: s.strip(" "),
            "trim(<text>, 'x ')": lambda s: s.strip("x "),
            "ltrim(<text>)": lambda s: s.lstrip(" "),
            "rtrim(<text>, 'bx')": lambda s: s.rstrip("bx"),
            "substring(<text>, 2)": lambda s: s[1:],
            "substring(<text>, 1, 2)": lambda s: s[:2],
            "substring(<text>, -2)": lambda s: s[-2:],
            "substring(<text>, <k>, <k>)": _substring,
            "(<text> || <text>)": operator.add,
            "cast(<k> as text)": lambda k: str(int(k)),
            "cast(year(<time>) as text)": lambda t: str(t.year),
        }
    ),
    "flag": {
        "(<flag> and <flag>)": _and,
        "(<flag> or <flag>)": _or,
        "(not <flag>)": _not,
        "(<flag> is true)": lambda flag: flag is True,
        "(<flag> is not false)": lambda flag: flag is not False,
        "(<number> is null)": lambda x: x is None,
        "(<text> is not null)": lambda s: s is not None,
        "coalesce(<flag>, false)": bool,
        "(<number> between <number> and 3)": lambda x, low: _and(_at_most(low, x), _at_most(x, 3)),
        "(<number> in (2.5, <number>))": lambda x, y: _or(_equal(x, 2.5), _equal(x, y)),
        "(<k> not in (1, null))": lambda k: False if k == 1 else None,
    }
    | _all_strict(
        {f"(<number> {sign} <number>)": getattr(operator, f) for sign, f in _COMPARISONS.items()}
        | {
            "(lower(<text>) < <text>)": lambda a, b: a.lower() < b,
            "(<text> = <text>)": operator.eq,
            "(<text> in ('a', 'NaN'))": lambda s: s in ("a", "NaN"),
            "(<k> in (2, -3))": lambda k: k in (2, -3),
            "(<text> like <text>)": _like,
            "(<text> not like 'a_b')": lambda s: not _like(s, "a_b"),
            "(<text> ilike 'A%')": lambda s: s.lower().startswith("a"),
            "starts_with(<text>, <text>)": str.startswith,
            "cast(<number> as boolean)": bool,
            "(<time> >= '2024-02-29')": lambda t: str(t) >= "2024-02-29",
            "(date(<time>) = '2024-03-10')": lambda t: str(t).startswith("2024-03-10"),
            "(cast(<time> as date) < date '2021-01-03')": lambda t: str(t)[:10] < "2021-01-03",
        }
    ),
}
_COLUMNS = {"number": ["x", "x", "n", "price", "k"], "stored": ["x", "n", "price"], "k": ["k"]}
_COLUMNS |= {"text": ["s", "s", "t"], "flag": ["ok"], "time": ["day", "wall"]}
_LITERALS = {"number": {"0": 0.0, "2": 2.0, "(-1.5)": -1.5}, "text": {"'a\\b'": "a\\b", "'%'": "%"}}


def _expression(kind, depth, rng, form=None):
    """Its text, and its value on each row."""
    if form is None and kind in FORMS and rng.random() < 0.7 * bool(depth):
        form = rng.choice(list(FORMS[kind]))
    if form is not None:
        operands = [_expression(each, depth - 1, rng) for each in re.findall(r"<(\w+)>", form)]
        texts = iter(text for text, _ in operands)
        values = list(map(FORMS[kind][form], *(values for _, values in operands)))
        return re.sub(r"<\w+>", lambda _: next(texts), form), values
    if kind in _LITERALS and rng.random() < 0.15:
        text, value = rng.choice(list(_LITERALS[kind].items()))
        return text, [value] * len(ROWS)
    name = rng.choice(_COLUMNS[kind])
    read = _strict(float) if name in _COLUMNS["number"] else lambda value: value
    return name, [read(row[name]) for row in ROWS]


def cases(depth, seed):
    """Every form once, with operands nested to a depth: (kind, text, values)."""
    rng = random.Random(seed)
    return [(k, *_expression(k, depth, rng, form)) for k, forms in FORMS.items() for form in forms]
