"""UCI's raw tables, encoded as the projects that trained the public networks encode them.

Each function reads the folder of raw files, and returns rows that have the network's features and
a ``label``.
"""

import bisect
import csv
from collections import Counter
from pathlib import Path
from typing import TypeAlias

Row: TypeAlias = dict[str, str | int]

_ADULT_COLUMNS = (
    "age workclass fnlwgt education education-num marital-status occupation relationship race sex "
    "capital-gain capital-loss hours-per-week native-country label"
)
_GERMAN_COLUMNS = (
    "status month credit_history purpose credit_amount savings employment "
    "investment_as_income_percentage sex other_debtors residence_since property age "
    "installment_plans housing number_of_credits skill_level people_liable_for telephone "
    "foreign_worker label"
)
# Fairify cuts Adult's amounts of money into this many bins of equal width.
_MONEY_BINS = 20
# The largest value of each of EIDIG's bins but the last.
_BIN_ENDS = {
    "age": (25, 45, 65),
    "capital-gain": (0, 99_998),
    "capital-loss": (0,),
    "hours-per-week": (25, 40, 60),
}
# Fairify merges these of German Credit's codes.
_GERMAN_GROUPS = {
    "status": {"<200": "A11 A12", "200+": "A13", "None": "A14"},
    "credit_history": {"None/Paid": "A30 A31 A32", "Delay": "A33", "Other": "A34"},
    "savings": {"<500": "A61 A62", "500+": "A63 A64", "Unknown/None": "A65"},
    "employment": {"Unemployed": "A71", "1-4 years": "A72 A73", "4+ years": "A74 A75"},
    "sex": {"Male": "A91 A93 A94", "Female": "A92 A95"},
    "label": {"1": "1", "0": "2"},
}


def adult(raw: Path) -> list[Row]:
    rows = [row for row in _census(raw) if "?" not in row.values()]
    for name in "capital-gain", "capital-loss":
        most = max(int(row[name]) for row in rows)
        for row in rows:
            row[name] = min(_MONEY_BINS * int(row[name]) // most, _MONEY_BINS - 1)
    return rows


def adult_binned(raw: Path) -> list[Row]:
    """A missing value becomes its column's most common one."""
    rows = _census(raw)
    usual = {name: Counter(row[name] for row in rows).most_common(1)[0][0] for name in rows[0]}
    for row in rows:
        row |= {name: usual[name] for name, value in row.items() if value == "?"}
        row |= {name: 1 + bisect.bisect_left(x, int(row[name])) for name, x in _BIN_ENDS.items()}
    return rows


def bank(raw: Path) -> list[Row]:
    rows = [x for x in _read(raw / "bank-additional.csv", ";") if "unknown" not in x.values()]
    _number_alphabetically(rows, "month", "day_of_week")
    for row in rows:
        row["age"] = _age_group(row, 25)
        row["emp.var.rate"] = round(float(row["emp.var.rate"]))
        row["label"] = int(row["y"] == "yes")
    return rows


def german(raw: Path) -> list[Row]:
    rows = _read(raw / "german.data", " ", _GERMAN_COLUMNS)
    _number_alphabetically(rows, "property")
    for name, groups in _GERMAN_GROUPS.items():
        merged = {code: group for group, codes in groups.items() for code in codes.split()}
        for row in rows:
            row[name] = merged[str(row[name])]
    return [row | {"age": _age_group(row, 26)} for row in rows]


TABLES = {"adult": adult, "adult-binned": adult_binned, "bank": bank, "german": german}


def _read(file: Path, delimiter: str, columns: str | None = None) -> list[Row]:
    # Adult's test file starts with a comment.
    lines = (x for x in file.read_text(encoding="utf-8").splitlines() if not x.startswith("|"))
    names = columns.split() if columns else None
    return list(csv.DictReader(lines, names, delimiter=delimiter, skipinitialspace=True))


def _census(raw: Path) -> list[Row]:
    files = raw / "adult.test", raw / "adult.data"
    rows = (row for file in files for row in _read(file, ",", _ADULT_COLUMNS))
    return [row | {"label": int(str(row["label"]).startswith(">"))} for row in rows]


def _number_alphabetically(rows: list[Row], *names: str) -> None:
    for name in names:
        values = sorted({row[name] for row in rows})
        for row in rows:
            row[name] = values.index(row[name])


def _age_group(row: Row, first_older: int) -> str:
    return f"under {first_older}" if int(row["age"]) < first_older else f"{first_older} or over"
