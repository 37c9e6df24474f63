"""Writing a spec as commented TOML."""

import textwrap
from collections.abc import Sequence

from fairtwin._analyses.drafting.rule_mining import Proposal
from fairtwin._base import exact
from fairtwin._base.errors import quote
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._readers.spec_format import FORMAT

_WIDTH = 100
_RULES = (
    "These rules hold in every row. A verdict says nothing of people who break a rule, so keep "
    "only those that hold for everyone."
)
_FEATURES = (
    "Features stand in the order of the model's inputs, which receive (value - mean) / std where "
    "there is a scale. A verdict covers these ranges and values only. They are those of the rows, "
    "so widen them to all that the model may meet. Witnesses stay near the typical values."
)


def spec_text(
    domain: Domain,
    protected: Sequence[int],
    labels: Sequence[str],
    remarks: Sequence[str],
    proposal: Proposal,
    *,
    rules: bool,
    regression: bool,
    favourable: str | int | None,
) -> str:
    """Return the text of a spec that starts with ``remarks`` as comments.

    The proposal is turned on with ``rules``, and is otherwise a comment too.
    """
    sets = proposal.sets if rules else {}
    lines = [line for remark in remarks for line in _comment(remark)]
    lines += [f"format = {FORMAT}", *['task = "regression"'] * regression]
    lines.append(f"protected = {_toml([domain.names[i] for i in protected])}")
    if labels:
        lines.append(f"labels = {_toml(labels)}  # in the order of the model's classes")
    if favourable is not None:
        lines.append(f"favourable = {_toml(str(favourable))}  # the label that a person wants")
    elif not regression:
        lines.append(
            '# favourable = "approved"  # the label that a person wants, for impact ratios'
        )
    lines += [
        "# threshold = 600  # if there is a cut-off: the prediction above which the label is 1"
        if regression
        else "# threshold = 0.5  # for one output: the score above which the label is the second",
        '# constraints = ["years_employed <= age - 16"]  # what every real person meets',
        "",
        *_shifts(domain),
        *_proposed(proposal, rules),
        *_comment(_FEATURES),
        "features = [",
        *(f"  {_toml(_entry(f, sets.get(f.name)))}," for f in domain.features),
        "]",
    ]
    return "\n".join(lines) + "\n"


def _shifts(domain: Domain) -> list[str]:
    lines = []
    for shift in domain.shifts:
        by = domain.features[shift.by]
        amounts = {_key(str(by.show(value))): exact.plain(x) for value, x in shift.amounts.items()}
        entry = {"feature": domain.names[shift.feature], "by": by.name, "amounts": amounts}
        lines.append(f"  {_toml(entry)},")
    return ["shifts = [", *lines, "]", ""] if lines else []


def _key(text: str) -> str:
    return text if text.isascii() and text.isalnum() else _toml(text)


def _proposed(proposal: Proposal, on: bool) -> list[str]:
    lines = []
    if proposal.rules:
        rules = (f"  {_toml(text)},  # {rows:,} rows" for text, rows in proposal.rules.items())
        lines += ["rules = [", *rules, "]"]
    if proposal.alike:
        alike = {_toml(name): [values] for name, values in proposal.alike.items()}
        lines.append(f"alike = {_toml(alike)}  # values that count as the same between twins")
    lines = [*_comment(_RULES), *(line if on else f"# {line}" for line in lines)] if lines else []
    for name, values in () if on else proposal.sets.items():
        entry = f"values = {list(values)}"
        lines += _comment(f"The rows have few values of {quote(name)}. For min and max: {entry}")
    return [*lines, ""] if lines else []


def _comment(remark: str) -> list[str]:
    safe = "".join(c if c.isprintable() else " " for c in remark)
    lines = textwrap.wrap(safe, _WIDTH - 2, break_on_hyphens=False, subsequent_indent="  ")
    return [f"# {line}" for line in lines]


def _entry(feature: Feature, allowed: Sequence[int] | None) -> dict[str, object]:
    entry: dict[str, object] = {"name": feature.name, "type": feature.kind}
    if feature.kind == "category":
        # With no input, an encoding only says that the table's dummies lack the first value.
        stated = feature.input or feature.encoding == "one-hot-drop-first"
        entry |= {"encoding": feature.encoding} if stated else {}
        entry["values"] = feature.values[: len(feature.values) - feature.missing]
    elif allowed:
        entry["values"] = allowed
    else:
        entry |= {"min": exact.plain(feature.low), "max": exact.plain(feature.high)}
    if not feature.input:
        entry["input"] = False
    if feature.missing:
        entry["missing"] = True
    if feature.scale:
        mean, std = ([exact.plain(pair[side]) for pair in feature.scale] for side in (0, 1))
        entry["scale"] = (
            {"mean": mean, "std": std} if mean[1:] else {"mean": mean[0], "std": std[0]}
        )
    if feature.typical is not None:
        show = feature.show if feature.values else exact.plain
        entry["typical"] = show(feature.typical)
    return entry


def _toml(value: object) -> str:
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, Sequence):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return "nan" if value is None else str(value).lower()


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08X}"
