"""Setting ``check`` beside the baselines."""

from benchmarks.baselines import NAMES
from benchmarks.runs import Runs, combined, cost, proved, solved


def judged(runs: Runs) -> Runs:
    """Mark as wrong each proof that another tool's replayed witness refutes."""
    rivals = runs.where(lambda run: run["tool"] in ("check", *NAMES))
    refuted = {run["task"] for run in rivals if solved(run) and not proved(run)}
    return Runs(
        run | {"wrong": True} if proved(run) and run["task"] in refuted else run for run in runs
    )


def solved_counts(runs: Runs) -> str:
    others = ", ".join(
        f"{name} {runs.of(tool).count(solved)}" for tool, name in NAMES.items() if runs.of(tool)
    )
    ours = f"fairtwin answers **{runs.of('check').count(solved)}**."
    return f"{ours} The other tools answer: {others}." if others else ours


def speed_up(runs: Runs, clock: str = "seconds") -> str:
    """Compare with the best baseline of each task, by geometric mean."""
    ratios = []
    for ours in runs.of("check").where(lambda run: clock in run):
        if theirs := [cost(run) for tool in NAMES if (run := runs.find(ours["task"], tool))]:
            ratios.append(min(theirs) / cost(ours, clock))
    return combined(ratios)


def versus(runs: Runs) -> str:
    whole = speed_up(runs, "wall")
    with_start = "" if whole == "–" else f", or {whole} times if its start-up is counted"
    return (
        f"{solved_counts(runs)} fairtwin's slowest answer takes "
        f"{runs.of('check').where(solved).figure('seconds')} s. On average it is {speed_up(runs)} "
        f"times as fast as the best other tool for each question{with_start}."
    )
