"""The order of the report's sections, and what stands above them."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from openpyxl import Workbook

from jvar.data.dates import frequency_name, label
from jvar.fitting.diagnosis import diagnose
from jvar.report.appendix import appendix
from jvar.report.baseline import Part, change_part, forecasts_part, simulate_baseline
from jvar.report.concerns import fit_warnings, noting
from jvar.report.markup import Text, page
from jvar.report.plan import Plan
from jvar.report.previous import Previous, read_round, run_of
from jvar.report.responses import response_part
from jvar.report.scenarios import scenario_part
from jvar.report.workbook import make_workbook
from jvar.settings import SettingError, setting

_UNCONVERGED = "The run has NOT converged. Read the section on convergence before relying on this report."


def compose(
    plan: Plan, title: str, source: str | None, scenarios: Any, responses: Any, previous: Previous | None
) -> tuple[str, Workbook]:
    """The page and the workbook."""
    fit, parts, outlooks = plan.fit, [], {}
    scenarios, responses = _by_title(scenarios, "scenarios"), _by_title(responses, "responses")
    with noting() as noted:
        if fit.exog is not None and plan.exog is None and not scenarios and previous is None:
            cause = "There are no forecasts, because no future values of the exogenous series were given"
            warnings.warn(f"{cause}; give them with {setting('exog')}.", stacklevel=3)
            parts.append(Part(plan, "Forecasts", [Text(f"{cause}.")]))
        else:
            with _about("the previous round"):
                earlier = None if previous is None else read_round(previous, plan)
            baseline = simulate_baseline(plan)
            parts, outlooks = [forecasts_part(plan, baseline)], baseline.outlooks
            parts += [] if earlier is None else [change_part(plan, baseline, earlier)]
            for name, settings in scenarios.items():
                with _about(f'the scenario "{name}"'):
                    parts.append(scenario_part(plan, baseline, name, settings))
        for name, settings in responses.items():
            with _about(f'the responses "{name}"'):
                parts.append(response_part(plan, name, settings))
    warned, diagnosis = [*fit_warnings(fit), *noted], diagnose(fit)
    dates, made = fit.data.index, f"jvar {version('jvar')}"
    about = f"A Bayesian VAR of {fit.data.shape[1]} {frequency_name(dates)} series, with data through {label(dates[-1])}"
    flags = [_UNCONVERGED] * (not diagnosis.converged)
    if warned:
        flags.append(
            f"The section Warnings has {len(warned)} warning{'s' * (len(warned) > 1)} on these results."
        )
    summary = [Text(f"{about}{f' from {source}' * bool(source)}."), *(Text(flag, "bad") for flag in flags)]
    sections = [*(part.section for part in parts), *appendix(plan, source, warned, diagnosis)]
    facts = {"Report": title, "Source": source or "not recorded", "Made with": made}
    facts |= {f"Warning {number}": text for number, text in enumerate(warned, start=1)}
    tables = [table for part in parts for table in part.tables]
    book = make_workbook(facts, run_of(fit, diagnosis.converged), tables, outlooks, plan.labels)
    return page(title, summary, sections, f"Made with {made}."), book


def _by_title(given: Any, argument: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise SettingError(
            argument, f'{argument} must map titles to settings, like {{"Cut": …}}, not {given!r}.'
        )
    return {str(name): settings for name, settings in (given or {}).items()}


@contextmanager
def _about(subject: str) -> Iterator[None]:
    """Say which part of the report a refusal or a warning concerns."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except ValueError as error:
        error.add_note(f"That concerns {subject}.")
        raise
    for one in caught:
        text = f"In {subject}: {one.message}" if issubclass(one.category, UserWarning) else one.message
        warnings.warn_explicit(text, one.category, one.filename, one.lineno)
