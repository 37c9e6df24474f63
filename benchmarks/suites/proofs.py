"""Proofs, rare witnesses and the largest margin."""

from statistics import geometric_mean

from benchmarks.suites.comparison import BASELINES, baseline_columns, in_groups, solved_counts
from benchmarks.tables import Cell, Row, Suite, cell, count, figure, over, timing

_PROVERS = ("z3", "milp", "marabou")
# A reference whose bounds are this close counts as known.
_KNOWN = 1.001
_CLOSED = 1.01


def _margin(row: Row) -> str:
    return f"{row.task['margin']:g}"


def _versus(group: str, baselines: tuple[str, ...]) -> Suite:
    return Suite(
        in_groups(group),
        ("check", *baselines),
        {
            "margin": _margin,
            "fairtwin s": timing("check"),
            "MB": figure("check", "megabytes"),
            **baseline_columns(baselines),
        },
        lambda rows: f"{solved_counts(rows, baselines)} {_speed_up(rows, baselines)}",
    )


def _speed_up(rows: list[Row], baselines: tuple[str, ...]) -> str:
    def mean(clock: str) -> str:
        def ratio(row: Row) -> float:
            return min(map(row.cost, baselines)) / row.cost("check", clock)

        return over(rows, ["check", *baselines], ratio, geometric_mean)

    return (
        "Speed-up over the best baseline of each task, by geometric mean with time-outs at the "
        f"limit: {mean('seconds')}, or {mean('wall')} with fairtwin's start-up counted."
    )


def _verifies_quickly(row: Row) -> bool:
    record = row["certificate"]
    return record.get("verified", False) and record["verify_wall"] <= max(5, 10 * record["seconds"])


def _certificate_summary(rows: list[Row]) -> str:
    accepted = count(rows, "certificate", lambda row: row["certificate"].get("verified", False))
    return (
        f"Written and accepted: {accepted}. Accepted within 10 times the proving time, or 5 s, "
        f"as a whole process: {count(rows, 'certificate', _verifies_quickly)}."
    )


def _verify_time(row: Row) -> str:
    rejected = row["certificate"].get("verified") is False
    return "**not accepted**" if rejected else figure("certificate", "verify_wall")(row)


def _has_known_worst(row: Row) -> bool:
    known = row.task["worst_margin"]
    return bool(known) and known[1] <= _KNOWN * known[0]


def _is_closed(row: Row) -> bool:
    record = row["worst"]
    lower, upper = record["margin"]["lower"], record["margin"]["upper"]
    if not record.get("replayed") or upper is None:
        return False
    # The reference is a witness's margin to five digits, so no true bound is much under it.
    return row.task["worst_margin"][0] * (1 - 1e-4) <= upper <= _CLOSED * lower


def _bound(side: str) -> Cell:
    def write(row: Row) -> str:
        value = row["worst"]["margin"][side]
        return "–" if value is None else f"{value:.5g}"

    return cell("worst", write)


SUITES = {
    "proof": _versus("proof", _PROVERS),
    "certificates": Suite(
        in_groups("proof"),
        ("certificate",),
        {
            "prove s": timing("certificate"),
            "kB": figure("certificate", "bytes", scale=1e-3),
            "verify s": _verify_time,
        },
        _certificate_summary,
    ),
    "needle": _versus("needle", BASELINES),
    "worst": Suite(
        _has_known_worst,
        ("worst",),
        {
            "reference": lambda row: f"{row.task['worst_margin'][0]:.5g}",
            "found": _bound("lower"),
            "proved": _bound("upper"),
            "fairtwin s": figure("worst", "seconds"),
        },
        lambda rows: f"Closed to 1%: {count(rows, 'worst', _is_closed)}.",
    ),
    "open": _versus("open", ("milp",)),
}
