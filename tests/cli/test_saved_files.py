"""Files as people save them give the clean file's result, in the library and in the command."""

import bz2
import gzip
import io
import json
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import rca_shapley as rca

CLEAN = """\
day,city,code,revenue
2024-03-04,München,007,10250.5
2024-03-04,Köln,NA,-990.25
2024-03-15,München,007,9100.75
2024-03-15,Köln,NA,1400
"""
EXPECTED = {("München", "007"): -1149.75, ("Köln", "NA"): 2390.25}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
FRAME = pd.read_csv(io.StringIO(CLEAN), keep_default_na=False)


def dated(spelling):
    return re.sub(r"2024-03-\d\d", lambda day: format(pd.Timestamp(day[0]), spelling), CLEAN)


def written(write, **options):
    write(out := io.BytesIO(), **options)
    return out.getvalue()


def zipped(out):
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("export.csv", CLEAN)


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"]
    },
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 1),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRCRLF": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "thousands points": SEMICOLONS.replace("10250", "10.250").replace("1400", "1.400"),
    "thousands spaces": SEMICOLONS.replace("10250", "10\u00a0250"),
    "thousands commas": CLEAN.replace("10250.5", '"10,250.5"').replace("1400", '"1,400"'),
    "accounting": CLEAN.replace("-990.25", "($990.25)").replace("1400", '"$1,400.00"'),
    "title": "Sales, by city\nExported:,2024-03-16\n\n" + CLEAN,
    "padded title": "Sales,,,\n,,,\n" + CLEAN,
    "comments": "# one, two\n" + CLEAN + "# end\n",
    "empty rows": "\n" + HEADER + "\n,,,\n  \n".join(ROWS) + "\n,,,\n",
    "empty margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "a delimiter after each row": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\t\n"),
    "all quoted": FRAME.to_csv(index=False, quoting=1).replace('","', '",  "'),
    "header case": HEADER.upper() + "".join(ROWS),
    "header on two lines": CLEAN.replace("\n", ",x\r\n").replace(",x", ',"a\nb"', 1),
    "header again": HEADER + HEADER.join(ROWS),
    "index": FRAME.to_csv(),
    "total": CLEAN + "Total,,,19761\n",
    "footer": CLEAN + "\n(4 rows)\n",
    **{
        spelling: dated(spelling)
        for spelling in [
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y"),
            *('"%B %d, %Y"', '"%a, %d %b %Y"', "%Y年%m月%d日", "%Y-%m-%d 00:00:00"),
        ]
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of UTF-16": gzip.compress(SEMICOLONS.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": written(zipped),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "JSON Lines with a mark": FRAME.to_json(orient="records", lines=True).encode("utf-8-sig"),
    "JSON array": FRAME.to_json(orient="records", indent=1),
    "Parquet": written(FRAME.to_parquet),
    "xlsx": written(FRAME.to_excel, startrow=2, startcol=1, index=False),
    "xlsx with merged labels": written(FRAME.set_index(["day", "city"]).to_excel),
}


@pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")
@pytest.mark.parametrize("name", SAVED)
def test_same_result_as_the_clean_file(run, name):
    content = SAVED[name]
    Path("export").write_bytes(content.encode() if isinstance(content, str) else content)
    why = rca.explain("export", "sum(revenue)", by=["city", "code"], period="day")
    assert why.by_segment.to_dict() == EXPECTED
    assert why.target_period == "2024-03-15"
    done = run(
        "explain", "export", "-m", "sum(revenue)", "-b", "city,code", "-p", "day", "-f", "json"
    )
    assert json.loads(done.out) == why.to_dict()


def test_gbk_is_guessed_and_said(run):
    Path("export").write_bytes(
        CLEAN.replace("München", "北京").replace("Köln", "上海").encode("gbk")
    )
    done = run("explain", "export", "-m", "sum(revenue)", "-b", "city", "-p", "day")
    assert "city=上海" in done.out
    assert "gb18030" in done.err
    assert "--encoding" in done.err


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y"])
def test_a_period_may_be_typed_as_the_file_spells_it(run, spelling):
    Path("export").write_text(dated(spelling).replace("15", "30"))
    typed = [format(pd.Timestamp(day), spelling) for day in ("2024-03-30", "2024-03-04")]
    flags = ["--reference", typed[0], "--target", typed[1], "-f", "json"]
    done = run("explain", "export", "-m", "sum(revenue)", "-p", "day", *flags)
    assert json.loads(done.out or "{}").get("change") == -1240.5, done.err
