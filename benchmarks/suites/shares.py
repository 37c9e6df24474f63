"""How much of a domain is discriminated against."""

import statistics

from benchmarks.suites.comparison import baseline_columns, in_groups, solved_counts
from benchmarks.tables import Row, Suite, cell, count, figure, number, over, timing

_BASELINES = ("sampling", "milp")


def _counts(row: Row) -> list[int]:
    """Return the proved bounds as numbers of individuals."""
    share = row["measure"]["share"]
    return [round(share[side] * row.task["individuals"]) for side in ("lower", "upper")]


def _profile_summary(rows: list[Row]) -> str:
    exact = count(rows, "measure", lambda row: set(_counts(row)) == {row.task["discriminated"]})
    return f"{solved_counts(rows, _BASELINES)} The bounds meet at the enumerated count: {exact}."


def _undecided(row: Row) -> float:
    return 100 * (row["measure"]["share"]["upper"] - row["measure"]["share"]["lower"])


def _fairquant(row: Row) -> float:
    return row.task["fairquant"]["undecided_percent"]


def _sampled(row: Row) -> float:
    return row.task["sampled"]["discriminated"] / row.task["sampled"]["individuals"]


def _time_to_match(row: Row) -> float | None:
    history = row["measure"]["history"]
    return next((t for t, low, high in history if 100 * (high - low) <= _fairquant(row)), None)


def _is_ten_times_as_fast(row: Row) -> bool:
    seconds = _time_to_match(row)
    return seconds is not None and seconds <= row.task["fairquant"]["seconds"] / 10


def _share_summary(rows: list[Row]) -> str:
    better = count(rows, "measure", lambda row: _undecided(row) < _fairquant(row))
    half = count(rows, "measure", lambda row: row["measure"]["share"]["lower"] > _sampled(row) / 2)
    return (
        f"Undecided on average: {over(rows, ['measure'], _undecided, statistics.mean)}%, against "
        f"FairQuant's {over(rows, [], _fairquant, statistics.mean)}%. Less than FairQuant: "
        f"{better}. Its figure reached in a tenth of its time: "
        f"{count(rows, 'measure', _is_ten_times_as_fast)}. Over half of the sampled share proved: "
        f"{half}."
    )


SUITES = {
    "profile": Suite(
        in_groups("profile"),
        ("check", "measure", *_BASELINES),
        {
            "fairtwin s": timing("check"),
            **baseline_columns(_BASELINES),
            "individuals": lambda row: number(row.task["individuals"]),
            "by enumeration": lambda row: number(row.task["discriminated"]),
            "measured": cell(
                "measure", lambda row: "..".join(map(number, sorted(set(_counts(row)))))
            ),
            "measure s": figure("measure", "seconds"),
        },
        _profile_summary,
    ),
    "share": Suite(
        in_groups("share"),
        ("measure",),
        {
            "sampled %": lambda row: number(100 * _sampled(row)),
            "proved unfair %": figure("measure", "share", "lower", scale=100),
            "undecided %": cell("measure", lambda row: number(_undecided(row))),
            "FairQuant undecided %": lambda row: number(_fairquant(row)),
            "FairQuant s": lambda row: number(row.task["fairquant"]["seconds"]),
            "s to match it": cell("measure", lambda row: number(_time_to_match(row))),
            "MB": figure("measure", "megabytes"),
        },
        _share_summary,
    ),
}
