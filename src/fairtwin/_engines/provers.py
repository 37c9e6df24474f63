"""The one place where a model meets its prover."""

from fairtwin._engines.portfolio import network_portfolio
from fairtwin._engines.protocol import Engine, Prover
from fairtwin._engines.search.engine import network_search
from fairtwin._engines.search.rows import search_from_rows
from fairtwin._engines.setting import Setting
from fairtwin._engines.withheld import WithheldProver
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.withheld import is_withheld


def prover_for(setting: Setting) -> Prover:
    """A model that no prover takes, or that time is too short to prepare, is only searched."""
    if is_withheld(setting.query):
        return WithheldProver()
    if isinstance(setting.query.classifier, NetworkClassifier):
        return network_portfolio(setting) or _only_running(setting)
    from fairtwin._model.forest.classifier import ForestClassifier

    if isinstance(setting.query.classifier, ForestClassifier):
        from fairtwin._engines.forest.prover import ForestProver

        return ForestProver(setting, setting.query.classifier.forest)
    return _only_running(setting)


def search_for(setting: Setting) -> Engine:
    """Return the best engine that only looks for witnesses."""
    query, clock = setting.query, setting.clock
    if isinstance(query.classifier, NetworkClassifier) and setting.dual.prepare(clock):
        return search_from_rows(query, clock, setting.seed, network_search(setting))
    return _only_running(setting)


def _only_running(setting: Setting) -> Prover:
    from fairtwin._engines.search.black_box import BlackBoxSearch

    return BlackBoxSearch(setting)
