"""The order in which a forecast imposes its conditions, and whether they move unpublished values of the sample."""

from jvar.data.panel import Panel
from jvar.forecasting.conditioning import Scenario
from jvar.forecasting.drivers import Drivers
from jvar.forecasting.linearizing import LinearCondition, is_unpublished
from jvar.forecasting.open_values import OpenValues
from jvar.forecasting.targets import Targets


def stages(
    panel: Panel,
    lags: int,
    wanted: list[LinearCondition],
    drivers: Drivers | None,
    shape: tuple[int, int],
    rows: int,
) -> list[Scenario]:
    """The scenarios to impose in turn, on paths of the `shape` (path, horizon) that need `rows` of the sample.

    All shocks and the unpublished values move together, once a condition names such a value, or if the fit has
    latent months, whose quarters straddle the sample's end. Chosen shocks lie in the future, so the conditions within
    the sample are then met first, as judgement on where the economy stands.
    """
    paths, horizon = shape
    rows = max([rows, *(term.converter.past for linear in wanted for term in linear.terms)])

    def with_edge(conditions: list[LinearCondition]) -> list[Scenario]:
        if not conditions:
            return []
        edge = OpenValues(panel, lags, conditions, rows)
        return [Scenario(Targets(conditions, horizon, edge.weights), None, paths, edge)]

    def alone(conditions: list[LinearCondition]) -> list[Scenario]:
        return [Scenario(Targets(conditions, horizon), drivers, paths)] if conditions else []

    if drivers is not None:
        return with_edge([one for one in wanted if one.last < 0]) + alone(
            [one for one in wanted if one.last >= 0]
        )
    named = any(linear.first < 0 and is_unpublished(panel, linear) for linear in wanted)
    return with_edge(wanted) if named or panel.aggregate else alone(wanted)
