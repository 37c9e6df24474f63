"""The compiled reader of plain lines gives what the general one gives, wherever chunks end."""

import random

import pytest

from fairtwin import InputError, Spec
from fairtwin._analyses.spec import read_spec
from fairtwin._readers.tables import delimited, plain
from fairtwin._readers.tables.rows import read_rows

SPEC = """
format = 1
features = [
  { name = "pay", type = "real", min = 0, max = 5000 },
  { name = "plan", type = "category", encoding = "one-hot", values = ["NA", "Café", "a b"] },
]
"""
USUAL = [
    ["1", "x y", '"q"'],
    ["3", "-0.5", " 7", '"12"', "1e3"],
    ["NA", '"Café"', " a b "],
    ["0", "1"],
]
ODD = ["", " ", "?", "1_0", "nan", '"a,b;c"', '"1\n2"', '"x""y"', 'x"y', ' "NA"', "\ufeffNA", "\0"]
BROKEN = ['"open', '"NA"x', '"NA" ']


def table(rng, separator):
    lines = [["id", "pay", "plan", "ok"]]
    for _ in range(60):
        cells = [rng.choice(ODD if rng.random() < 0.03 else usual) for usual in USUAL]
        if rng.random() < 0.004:
            cells[rng.randrange(4)] = rng.choice(BROKEN)
        lines.append(rng.choice([cells[:3], [*cells, ""], [], [""] * 4, *[cells] * 80]))
    ending = rng.choice(["\n", "\r\n", "\r\n", "\r"])
    return ending.join(map(separator.join, lines)) + rng.choice(["", ending])


def outcome(path, domain):
    try:
        rows = read_rows(path, domain, label="ok", label_names=("0", "1"))
    except InputError as error:
        return str(error)
    return rows.points.tolist(), rows.lines.tolist(), rows.labels.tolist(), rows.skipped


@pytest.mark.parametrize(
    ("separator", "encoding"), [(",", "utf-8"), (";", "utf-16"), ("\t", "utf-8-sig")]
)
def test_both_readers_agree(tmp_path, monkeypatch, separator, encoding):
    domain, path, taken, read = read_spec(Spec(SPEC))[0].domain, tmp_path / "rows.csv", [], 0

    def counted(*arguments):
        taken.append(plain.split_plain(*arguments))
        return taken[-1]

    monkeypatch.setattr(delimited, "split_plain", counted)
    for seed in range(40):
        rng = random.Random(seed)
        path.write_bytes(table(rng, separator).encode(encoding))
        expected = outcome(path, domain)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_CHUNK", rng.randrange(1, 120))
            patch.setattr(plain, "_BLOCK", rng.choice([32, 64, 1000]))
            found = outcome(path, domain)
        # Of several faults, smaller chunks may meet another first.
        assert isinstance(found, str) if isinstance(expected, str) else found == expected, seed
        read += not isinstance(expected, str)
    assert read > 5
    assert 100 < taken.count(None) < len(taken) - 100


def test_an_ambiguous_number_is_named_with_its_line(tmp_path, monkeypatch):
    path = tmp_path / "rows.csv"
    path.write_text("pay;plan\n" + "5;NA\n" * 3 + "1,234;NA\n" * 9)
    monkeypatch.setattr(delimited, "_CHUNK", 40)
    with pytest.raises(InputError, match="line 5: '1,234'"):
        read_rows(path, read_spec(Spec(SPEC))[0].domain)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("block", range(16, 24))
def test_blocks_are_joined_with_their_cells_in_the_order_of_first_appearance(
    monkeypatch, block, end
):
    monkeypatch.setattr(plain, "_BLOCK", block)
    cells = list(map(str, random.Random(block).choices(range(150), k=400)))
    (column,) = plain.split_plain("".join(f"x,{cell}{end}" for cell in cells), ",", 2, [1])
    assert list(column) == cells
    assert column.distinct == list(dict.fromkeys(cells))
