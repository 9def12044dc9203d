"""A forecasting round as one TOML file: its data, model, report, scenarios and responses."""

import datetime
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jvar
from jvar.cli import fit as fit_command
from jvar.cli import irf as irf_command
from jvar.cli.data_options import DataOptions, read_exog
from jvar.cli.identification import SchemeOptions
from jvar.cli.model_options import ModelOptions
from jvar.cli.options import by_name, split_names
from jvar.cli.restriction_files import signs_of
from jvar.cli.several_files import Chosen
from jvar.cli.toml_tables import as_table, flag_types, read_toml, settings_of, within
from jvar.data.dates import label, listing
from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.report.concerns import noting
from jvar.results.fingerprint import fingerprint
from jvar.results.model_json import call_text
from jvar.results.origin import Origin
from jvar.structural.base import Identification

_TABLES = "data", "model", "run", "identification", "scenarios", "responses"
_ON_TOP = "title", "horizon", "previous", "output", "workbook", "paths"
_RUN = (
    "store",
    "draws",
    "burn",
    "thin",
    "until",
    "minutes",
    "chains",
    "seed",
    "solver",
    "single_precision",
    "progress",
)
_LENGTHS = "draws", "until", "minutes", "progress"
_SCENARIO = {
    "file": Path,
    "sheet": int | str,
    "conditions": Any,
    "condition_units": list[str],
    "shocks": list[str],
    "exog": Path,
}
_SCHEME = flag_types(SchemeOptions) | {"signs": Path | dict}
_RESPONSES = "horizon", "series", "shocks", "at", "units", "cumulative", "scale", "exog", "draws"
_CONDITION = "series", "date", "until", "value", "sd", "units", "above", "below"


@dataclass(frozen=True)
class RoundFile:
    """A round's file, read and checked as far as it can be without the data.

    Attributes:
        flags: The settings above the first table, and the tables of units and labels, as flags of `jvar report`.
        tables: The other tables.
    """

    path: Path
    flags: dict[str, Any]
    tables: dict[str, dict[str, Any]]

    @classmethod
    def read(cls, path: Path, flags: Mapping[str, Any]) -> "RoundFile":
        """The file at `path`. `flags` are the types of the settings that it shares with the command."""
        content = read_toml(path)
        with within(str(path)):
            found = settings_of(content, {**flags, **dict.fromkeys(_TABLES, Any)}, path.parent)
            tables = {name: as_table(found.pop(name, {}), name) for name in _TABLES}
        for name in ("data", "model", "run", "identification"):
            if strays := [key for key in tables[name] if key in _ON_TOP]:
                raise ValueError(f"{strays[0]} is under [{name}] in {path}; move it above the first table.")
        if bool(tables["data"]) == ("store" in found):
            raise ValueError(
                f'{path} needs either a table [data] with a line like file = "data.csv", or a line like '
                'store = "fit.zarr" above its first table, and not both.'
            )
        if "store" in found and (tables["model"] or tables["run"]):
            raise ValueError(
                f"{path} names a store, so nothing is fitted; remove [model] and [run], or the store."
            )
        return cls(path, found, tables)

    def read_data(self) -> tuple[Chosen, Origin, list[Path]]:
        """The data, their origin and their files."""
        with within(f"[data] of {self.path}"), noting() as warned:
            options = self._settings(self.tables["data"], {"file": list[Path], **flag_types(DataOptions)})
            if not options.get("file"):
                raise ValueError('No file is named; add a line like file = "data.csv".')
            files = options.pop("file")
            selection = DataOptions(**options).read(*files)
        return selection, Origin(", ".join(file.name for file in files), tuple(warned)), files

    def model(self, series: list[str]) -> jvar.VAR:
        """The model of these series."""
        with within(f"[model] of {self.path}"):
            return ModelOptions(**self._settings(self.tables["model"], flag_types(ModelOptions))).build(
                series
            )

    def run(self, model: jvar.VAR, panel: Panel, folder: Path) -> tuple[Path, dict[str, Any]]:
        """The store and the settings of the run. The store is named after all that decides its draws."""
        with within(f"[run] of {self.path}"):
            run = self._settings(self.tables["run"], flag_types(fit_command.fit, _RUN))
        store = run.pop("store", None)
        fixed = {name: value for name, value in run.items() if name not in _LENGTHS}
        slower = [panel.published, panel.aggregate] if panel.aggregate else []
        mark = fingerprint(
            call_text(model, shorten=False),
            panel.data,
            panel.levels,
            panel.transforms,
            panel.exog,
            fixed,
            *slower,
        )
        return store or folder / f"{self.name_at(panel.data.index[-1])}-{mark[:6]}.zarr", run

    def name_at(self, date: Any) -> str:
        """What the files of the round with data through this date are called."""
        return f"{self.path.stem}-{label(date).replace(':', '')}"

    def scenarios(self, known: list[str]) -> dict[str, dict[str, Any]]:
        """The `scenarios` of `write_report`, for a fit with these series."""
        found = {}
        for title, table in self.tables["scenarios"].items():
            with within(f"[scenarios.{title}] of {self.path}"):
                own, scheme = self._with_scheme(as_table(table, "scenarios.NAME"), _SCENARIO)
                if "sheet" in own and "file" not in own:
                    raise ValueError("sheet belongs to a file of conditions; name that too.")
                conditions = jvar.read_scenario(own["file"], sheet=own.get("sheet")) if "file" in own else []
                found[title] = {
                    "conditions": [*conditions, *_conditions(own.get("conditions", []))],
                    "condition_units": by_name(own.get("condition_units"), known, "condition-units") or None,
                }
                if "exog" in own:
                    found[title]["exog"] = read_exog(own["exog"])
                elif not found[title]["conditions"]:
                    raise ValueError("A scenario needs conditions, a file of them, or exog.")
                if scheme or "shocks" in own:
                    found[title] |= {"identify": self._scheme(scheme, known), "shocks": own.get("shocks")}
                    _check_names(found[title], known)
        return found

    def responses(self, known: list[str], exogenous: list[str]) -> dict[str, dict[str, Any]]:
        """The `responses` of `write_report`, for a fit with these series."""
        found = {}
        for title, table in self.tables["responses"].items():
            with within(f"[responses.{title}] of {self.path}"):
                kinds = flag_types(irf_command.irf, _RESPONSES) | {"scale": list[str]}
                own, scheme = self._with_scheme(as_table(table, "responses.NAME"), kinds)
                readers = {
                    "series": lambda words: select_names(known, split_names(words, known), "series")[0],
                    "units": lambda words: by_name(words, known, "units"),
                    "cumulative": lambda words: irf_command.summed_series(words, known),
                    "scale": lambda words: irf_command.parse_scale(" ".join(words)),
                    "exog": lambda words: irf_command.exogenous_changes(words, exogenous),
                }
                found[title] = {
                    name: readers[name](one) if name in readers else one for name, one in own.items()
                }
                if scheme or "exog" not in own:
                    found[title]["identify"] = self._scheme(scheme, known)
                    _check_names(found[title], known)
        return found

    def _settings(self, table: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
        return settings_of(table, kinds, self.path.parent)

    def _with_scheme(
        self, table: Mapping[str, Any], kinds: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """A table's own settings, and those of its identification."""
        own = self._settings(table, {**kinds, **_SCHEME})
        scheme = {name: own.pop(name) for name in _SCHEME if name in own}
        return own, scheme

    def _scheme(self, own: dict[str, Any], known: list[str]) -> Identification:
        """A table's own scheme, or else the round's. Sign restrictions may be a table, in place of a file."""
        with nullcontext() if own else within("[identification]"):
            options = own or self._settings(self.tables["identification"], _SCHEME)
            if not isinstance(signs := options.get("signs"), dict):
                return SchemeOptions(**options).build(known)
            if others := [name for name, one in options.items() if name != "signs" and one != "signs"]:
                raise ValueError(f"{others[0]} does not apply to sign restrictions; leave one out.")
            return signs_of(signs, self.path)


def _check_names(settings: Mapping[str, Any], known: list[str]) -> None:
    """Refuse a faulty order or shock before the fit, where the shocks are named after the series."""
    scheme = settings["identify"]
    if isinstance(scheme, jvar.Recursive | jvar.LongRun):
        order = scheme.order or [...]
        if named := [name for name in order if isinstance(name, str)]:
            select_names(known, named, "series")
        if ... not in order and (rest := [name for name in known if name not in named]):
            raise ValueError(
                f'order leaves out {listing(rest)}; name every series, or write "..." where the rest belong.'
            )
        select_names(known, settings.get("shocks"), "shocks")


def _conditions(given: Any) -> list[Any]:
    """A table of series by date, or a list of tables with the columns of a scenario's file."""
    if isinstance(given, Mapping):
        return [given]
    if not isinstance(given, list) or not all(isinstance(one, Mapping) for one in given):
        raise ValueError(
            f"conditions must be like conditions.rate = {{2026Q1 = 3.5}}, or a list of tables, not {given!r}."
        )
    return [_condition(dict(one)) for one in given]


def _condition(table: dict[str, Any]) -> jvar.Condition:
    if not {"series", "date"} <= set(table):
        raise ValueError(f"Each of a list of conditions needs its series and its date, unlike {table}.")
    select_names(list(_CONDITION), list(table), "settings of a condition")
    dates = [table.pop(name) for name in ("date", "until") if name in table]
    dates = [one if isinstance(one, datetime.date) else str(one) for one in dates]
    return jvar.Condition(table.pop("series"), (dates[0], dates[1]) if dates[1:] else dates[0], **table)
