"""Narratives and bounds, against rejection of whole rotations with weights from plain simulation."""

import numpy as np
import pytest
from scipy.stats import ortho_group

import jvar
from jvar import Bound, Narrative, Signs
from jvar.results.batches import batches
from jvar.results.streams import Streams
from jvar.structural.episodes import Episode, claims_of, grouped
from jvar.structural.measures import Measures
from tests.fits import given_fit
from tests.structural.known import (
    IMPACT,
    LAG_COEF,
    assert_same_moments,
    exact_fit,
    random_fit,
    true_responses,
)

DATES = exact_fit().data.index[2:]
ERRORS = np.random.default_rng(0).standard_normal((60, 3))[2:] @ IMPACT.T
LOWER = np.linalg.cholesky(IMPACT @ IMPACT.T)
PSI = true_responses(LAG_COEF, np.eye(3), 3)
RULES = {
    "largest": lambda own, others: own > others.max(axis=-1),
    "overwhelming": lambda own, others: own > others.sum(axis=-1),
    "smallest": lambda own, others: own < others.min(axis=-1),
    "negligible": lambda own, others: own < others.sum(axis=-1),
}


def told(shock, first, last, sign=None, series=None, contribution=None):
    return Narrative(shock, (DATES[first], DATES[last]), sign, series=series, contribution=contribution)


STORIES = {
    "one date": [told("s", 3, 3, "+", "a", "overwhelming")],
    "several dates": [told("s", 3, 3, "+", "a"), told("s", 7, 7, None, "b"), told("t", 9, 9, "-")],
    "a span": [told("s", 2, 4, None, "b", "overwhelming")],
    "shared dates": [told("s", 2, 3, "+", "a"), told("t", 3, 4, None, "c", "smallest"), told("t", 3, 3, "-")],
    "a signed span": [told("t", 2, 4, "-"), told("s", 6, 7, None, "c", "negligible")],
}


def agrees(narratives, impact, shocks, psi=PSI):
    """Whether shocks (rotation, case, date, shock) agree with all narratives under impacts (rotation, series, shock)."""
    met = np.ones(shocks.shape[:2], bool)
    for one in narratives:
        shock, (first, last) = "st".index(one.shock), map(DATES.get_loc, one.ends)
        if one.sign:
            met &= (shocks[:, :, first : last + 1, shock] * int(f"{one.sign}1") > 0).all(axis=2)
        if one.series:
            row = "abc".index(one.series)
            parts = abs(
                sum((psi[last - t, row] @ impact)[:, None] * shocks[:, :, t] for t in range(first, last + 1))
            )
            met &= RULES[one.contribution](parts[..., shock], np.delete(parts, shock, axis=2))
    return met


def chance(narratives, impact, cases, psi=PSI):
    """ω, from fresh shocks at all dates together."""
    rng = np.random.default_rng(1)
    return np.array(
        [agrees(narratives, one[None], rng.standard_normal((1, cases, 10, 3)), psi).mean() for one in impact]
    )


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("story", STORIES)
def test_the_weight_is_one_over_the_chance_that_fresh_shocks_agree(story, cumulative):
    fit, impacts, copies, cases = exact_fit(), LOWER @ ortho_group.rvs(3, 40, random_state=1), 150, 60_000
    psi = PSI.cumsum(axis=0) if cumulative else PSI
    impacts = impacts[chance(STORIES[story], impacts, 1000, psi) > 0.01][:2]
    view, log_weight = next(batches(fit)).view, 0
    claims = claims_of(fit, STORIES[story], ["s", "t"], Measures(fit, None, cumulative))
    for number, group in enumerate(grouped(claims)):
        episode = Episode(view, view.residuals, group)
        trial = episode.trial(np.zeros(2 * copies, int), impacts.repeat(copies, axis=0), 2)
        log_weight += episode.log_weight(Streams.seeded(number, np.arange(2 * copies)), trial, 100_000)
    weight, expected = np.exp(log_weight).reshape(2, copies), 1 / chance(STORIES[story], impacts, cases, psi)
    error = np.sqrt(weight.var(axis=1) / copies + expected**3 / cases)
    np.testing.assert_array_less(abs(weight.mean(axis=1) - expected), 4.5 * error)


def test_the_weight_stays_unbiased_where_the_tries_run_out_after_a_few_hits():
    fit, story, copies, cases = exact_fit(), STORIES["a span"], 4000, 200_000
    impacts = LOWER @ ortho_group.rvs(3, 40, random_state=1)
    impact = impacts[[np.argmin(abs(chance(story, impacts, 1000) - 0.05))]]
    (omega,), view = chance(story, impact, cases), next(batches(fit)).view
    episode = Episode(view, view.residuals, claims_of(fit, story, ["s", "t"], Measures(fit)))
    trial = episode.trial(np.zeros(copies, int), impact.repeat(copies, axis=0), 2)
    weight = np.exp(episode.log_weight(Streams.seeded(0, np.arange(copies)), trial, round(6 / omega)))
    assert abs(weight.mean() - 1 / omega) < 4.5 * np.sqrt(weight.var() / copies + omega**-3 / cases)


def plain_rotations(count, lower=LOWER):
    """Uniform rotations in which the first shock raises a, and the second lowers b."""
    impact = lower @ ortho_group.rvs(3, count, random_state=0)
    impact[:, :, 0] *= np.sign(impact[:, :1, 0])
    impact[:, :, 1] *= -np.sign(impact[:, 1:2, 1])
    return impact


@pytest.mark.thorough
@pytest.mark.parametrize(
    "narratives",
    [
        [told("s", 3, 3, "+", "c")],
        [told("s", 3, 3, None, "c"), told("s", 6, 7, None, "c"), told("t", 9, 9, "-")],
    ],
    ids=["one date", "several dates"],
)
def test_draws_are_those_of_rejection_with_simulated_weights(narratives):
    scheme = Signs({"s": {"a": "+"}, "t": {"b": "-"}}, narrative=narratives)
    result = jvar.irf(exact_fit(draws=1500), 0, identify=scheme)
    impact = plain_rotations(60_000)
    met = agrees(narratives, impact, np.linalg.solve(impact, ERRORS[:10].T).mT[:, None])[:, 0]
    assert result.acceptance_rate == pytest.approx(met.mean(), rel=4.5 * np.sqrt(3 / met.sum()))
    impact = impact[met][:2500]
    sample, weight = result.to_numpy()[0, :, 0], 1 / chance(narratives, impact, 2000)
    assert_same_moments(sample, result.ess / 2, impact[..., :2], weight)


def test_draws_of_the_posterior_are_weighted_by_a_chance_that_is_known_in_closed_form():
    # In two series, a shock that does not move b on impact is the second of the order (b, a). Its part in a's
    # surprise is the larger with the chance (2/π) arctan(its impact over the other's).
    data, correlation = exact_fit().data[["a", "b"]].copy(), np.repeat([0.95, 0.1], 1500)
    data.iloc[[10, 20]] = [3.0, 0.0]
    covariance = np.eye(2) + correlation[:, None, None] * (1 - np.eye(2))
    fit = given_fit(data, 1, draws=3000, coef=np.zeros((2, 3)), covariance=covariance)
    omega = 2 / np.pi * np.arctan(np.sqrt(1 - correlation[::1500] ** 2) / correlation[::1500])
    shares, signs = [], {"s": {"a": "+", "b": 0}}
    for dates in ([], [10], [10, 20]):
        narratives = [Narrative("s", data.index[date], series="a") for date in dates]
        source = jvar.irf(fit, 0, identify=Signs(signs, narrative=narratives, rotations=2)).source_draw
        shares.append(float((source < 1500).mean()))
    odds = shares[0] / (1 - shares[0]) * (omega[1] / omega[0]) ** np.arange(3)
    np.testing.assert_allclose(shares, odds / (1 + odds), atol=4.5 * 0.5 / 3000**0.5)


def test_under_changing_volatility_and_outliers_each_date_has_its_own_covariance():
    log_variance, multiplier = np.zeros((58, 3)), np.zeros((58, 3))
    log_variance[3], multiplier[3] = [1.5, -1, 0], [0, 3, 0]
    errors, narratives = jvar.OrderInvariantSV(volatility=jvar.SV(outliers=True)), [told("s", 3, 3, "+", "c")]
    values = {"b0": np.linalg.inv(IMPACT), "log_variance": log_variance, "log_multiplier": multiplier}
    fit = given_fit(exact_fit().data, 2, errors=errors, intercept=False, draws=1500, coef=LAG_COEF, **values)
    result = jvar.irf(fit, 0, identify=Signs({"s": {"a": "+"}}, narrative=narratives))

    then, rng = IMPACT * np.exp(log_variance[3] / 2), np.random.default_rng(2)
    direction = plain_rotations(12_000)[:, :, :1]
    rotation, upper = np.linalg.qr(
        np.dstack([np.linalg.solve(then, direction), rng.normal(size=(12_000, 3, 2))])
    )
    impact = then @ (rotation * np.sign(upper[:, :1, :1]))
    met = agrees(narratives, impact, np.linalg.solve(impact, ERRORS[:10].T).mT[:, None])[:, 0]
    omega = []
    for one in impact[met][:2000]:
        fresh = (rng.normal(size=(1, 2000, 1, 3)) * np.exp(multiplier[3] / 2)) @ np.linalg.solve(one, then).T
        omega.append(agrees(narratives, one[None], np.broadcast_to(fresh, (1, 2000, 4, 3))).mean())
    assert_same_moments(
        result.to_numpy()[0, :, 0], result.ess / 2, direction[met][:2000], 1 / np.array(omega)
    )


@pytest.mark.filterwarnings("ignore:.*effective sample")
@pytest.mark.parametrize("kind", ["wishart", "cholesky", "factor"])
def test_the_shocks_that_users_see_agree_with_the_narratives(kind):
    fit = random_fit(kind, extras=True, draws=15)
    narratives = [Narrative("s", ("2003Q1", "2003Q2"), "+"), Narrative("t", "2003Q2", "-", series="b")]
    scheme = Signs({"s": {"a": "+"}, "t": {"b": "+", "c": 0}, "u": {"c": "+"}}, narrative=narratives)
    shocks = jvar.structural_shocks(fit, identify=scheme)
    assert (shocks.sel(shock="s", time=slice("2003Q1", "2003Q2")) > 0).all()
    assert (shocks.sel(shock="t", time="2003Q2") < 0).all()
    # A date's own contributions are its sources, less what the lags carry over from the sources before.
    parts = jvar.historical_decomposition(fit, identify=scheme).sel(source=["s", "t", "u"])
    coef = fit.posterior.coef.sel(chain=parts.source_chain, draw=parts.source_draw, equation="b").to_numpy()
    lagged = parts.sel(time=slice("2002Q4", "2003Q1")).to_numpy()[:, :, ::-1].reshape(2, 15, 6, 3)
    own = parts.sel(time="2003Q2", series="b").to_numpy() - np.einsum("cdl,cdls->cds", coef[..., :6], lagged)
    assert (abs(own).argmax(axis=2) == 1).all()


def test_a_draws_rotation_does_not_depend_on_the_batches(monkeypatch):
    fit, scheme = exact_fit(draws=40), Signs({"s": {"a": "+"}}, narrative=STORIES["a span"])
    whole = jvar.irf(fit, 0, identify=scheme)
    monkeypatch.setattr("jvar.results.batches._BATCH_BYTES", 2**17)
    monkeypatch.setattr("jvar.structural.episodes._BLOCK_NUMBERS", 2**12)
    np.testing.assert_allclose(jvar.irf(fit, 0, identify=scheme), whole)


def test_bounded_draws_and_their_acceptance_rate_are_those_of_plain_rejection():
    bounds = [
        Bound("s", "c", per="a", above=-0.2, below=0.5),
        Bound("t", "a", per="b", above=0.1),
        Bound("t", "c", above=-0.5, below=0.2, horizons=range(2)),
    ]
    result = jvar.irf(
        exact_fit(draws=1500), 1, identify=Signs({"s": {"a": "+"}, "t": {"b": "-"}}, bounds=bounds)
    )

    def within(paths):
        first, second, size = (
            paths[:, 0, 2, 0] / paths[:, 0, 0, 0],
            paths[:, 0, 0, 1] / paths[:, 0, 1, 1],
            paths[..., 2, 1],
        )
        return (abs(first - 0.15) < 0.35) & (second > 0.1) & (abs(size + 0.15) < 0.35).all(axis=1)

    plain = (PSI[:2] @ plain_rotations(200_000)[:, None])[..., :2]
    met = within(plain)
    assert within(result.to_numpy()[0]).all()
    assert_same_moments(result.to_numpy()[0], result.ess / 2, plain[met])
    assert result.acceptance_rate == pytest.approx(
        met.mean(), rel=4.5 * np.sqrt(1 / met.sum() + 1 / result.ess)
    )


def test_signs_and_bounds_can_be_in_other_units():
    values = {"coef": LAG_COEF, "covariance": 1e-4 * IMPACT @ IMPACT.T}
    fit = given_fit(
        np.exp(exact_fit().data / 100), 2, intercept=False, transforms="logdiff", draws=40, **values
    )
    bound = Bound("s", "a", above=0.5, below=1, horizons=[4])
    scheme = Signs({"s": {"b": {range(6): "-"}, "c": {3: 0}}}, bounds=bound, units="level")
    responses = jvar.irf(fit, 5, identify=scheme, units="level").sel(shock="s")
    assert (abs(responses.sel(series="a", horizon=4) - 0.75) < 0.25).all()
    assert (responses.sel(series="b") < 0).all()
    np.testing.assert_allclose(responses.sel(series="c", horizon=3), 0, atol=1e-12)
    with pytest.raises(ValueError, match='not its response in "yoy" units'):
        jvar.irf(fit, 1, identify=Signs({"s": {"a": "+"}}, ["long run"], units="yoy"))


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        (lambda: {"narrative": told("x", 3, 3, "+")}, "'x' is not among the shocks"),
        (lambda: {"narrative": told("s", 3, 3)}, "needs the shock's sign"),
        (lambda: {"narrative": told("s", 3, 3, "up")}, "must be one of"),
        (lambda: {"narrative": told("s", 3, 3, "+", None, "largest")}, "needs its series"),
        (lambda: {"narrative": told("s", 3, 3, "+", "z")}, "'z' is not among the series"),
        (lambda: {"narrative": told("s", 4, 3, "+")}, "ends before it starts"),
        (lambda: {"narrative": Narrative("s", "1900-02", "+")}, "run from 1900-03"),
        (lambda: {"narrative": Narrative("s", ("1901-02", None), "+")}, "needs dates"),
        (lambda: {"narrative": Narrative("s", ["1901-01", "1902-01"], "+")}, "a Narrative each"),
        (lambda: {"narrative": [told("s", 2, 4, "+"), told("s", 3, 3, "-")]}, "cannot be"),
        (lambda: {"narrative": {"s": "1901-01"}}, "list of jvar.Narrative"),
        (
            lambda: {"narrative": [told("s", 3, 3, None, "a"), told("s", 3, 3, None, "a", "smallest")]},
            "the smallest contribution to a at 1900-06 was never met",
        ),
        (lambda: {"bounds": Bound("s", "b", above=9)}, "b to 's' is above 9 at horizon 0 was never met"),
        (lambda: {"bounds": Bound("s", "b")}, "has no limit"),
        (lambda: {"bounds": Bound("s", "b", above=1, below=0)}, "swap them"),
        (lambda: {"bounds": Bound("s", "b", above=np.nan)}, "finite number"),
        (lambda: {"bounds": Bound("s", "b", per="c", above=0)}, "could be zero"),
        (lambda: {"bounds": Bound("s", "z", above=0)}, "'z' is not among the series"),
        (lambda: {"bounds": Bound("s", "b", above=0, horizons=4)}, "ambiguous"),
        (lambda: {"rotations": 0}, "rotations must be"),
    ],
)
def test_faulty_narratives_and_bounds_are_refused(extras, message):
    with pytest.raises(ValueError, match=message):
        jvar.irf(exact_fit(), 0, identify=Signs({"s": {"a": "+"}}, **extras()))


def test_a_narrative_can_be_all_that_tells_two_shocks_apart():
    scheme = Signs({"s": {"a": "+"}, "t": {"a": "+"}}, narrative=told("s", 3, 3, "+"))
    assert (jvar.structural_shocks(exact_fit(draws=9), identify=scheme)[0, :, 3, 0] > 0).all()
