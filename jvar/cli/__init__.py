"""The `jvar` command: a thin layer over the library."""

import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, Parameter

from jvar import ConvergenceWarning, SamplingError, __version__
from jvar.cli.flags import Flags
from jvar.cli.messages import say, show_warning
from jvar.sampling.interrupts import heeding_ctrl_c
from jvar.settings import spelled_by

_COMMANDS = {
    "demo": "Fit US data that ship with jvar, forecast, and draw a fan chart.",
    "inspect": "Show what jvar reads in a data file.",
    "lags": "Compare lag lengths on the same rows.",
    "fit": "Fit a model to a data file, and write the draws to a store.",
    "diagnose": "Say whether a run has converged.",
    "forecast": "Forecast from a store.",
    "nowcast": "Update a store with newer data, and say what moved a nowcast.",
    "irf": "Compute impulse responses from a store.",
    "counterfactual": "Rewrite history under another path of some series.",
    "backtest": "Compare models by their forecasts of the past.",
    "report": "Write a report on a store, or run a whole round from a TOML file.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 1 after a refusal, 130 after Ctrl-C, or what it returns."""
    words = sys.argv[1:] if arguments is None else list(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            with heeding_ctrl_c():
                app = _app()
                with spelled_by(Flags.of(app, words[0] if words and words[0] in _COMMANDS else "fit")):
                    return app(words) or 0
        except BrokenPipeError:
            # The reader, such as `head`, has all it wants. Python would complain again when it flushes.
            sys.stdout = None
            return 1
        except (ValueError, OSError, SamplingError) as error:
            say("Error:", _explain(error), *getattr(error, "__notes__", ()))
            return 1
        except KeyboardInterrupt as interrupt:
            say("Interrupted.", *getattr(interrupt, "__notes__", ()))
            return 130


def _app() -> App:
    app = App(
        name="jvar",
        help="Bayesian vector autoregressions with stochastic volatility.",
        version=__version__,
        default_parameter=Parameter(negative_iterable=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for order, (name, summary) in enumerate(_COMMANDS.items()):
        app.command(f"jvar.cli.{name}:{name}", name=name, help=summary, sort_key=order)
    return app


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return str(error)
