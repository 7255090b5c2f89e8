"""The `prevalens` command. Each subcommand imports what it needs, so that the others start quickly."""

from __future__ import annotations

import argparse
import atexit
import gc
import getpass
import json
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from callbacks.shell.command_line import (
    MOST_PIECES_IN_PROCESS,
    Parser,
    add_broker,
    add_data_dir,
    add_serve_arguments,
    exit_on_signals,
    exit_status,
    fail,
    inquiries,
    progress_line,
)
from surveillance.errors import InputError
from surveillance.progress import listening
from surveillance.version import VERSION

if TYPE_CHECKING:
    from pydantic import BaseModel

    from surveillance.analysis import Analysis
    from surveillance.result import Result

FURTHER_FILES = {
    "area_data": "A table of area-level covariates or denominators.",
    "population": "The denominators of a list of cases, or the population to weight patients to.",
    "reference_rates": "Outside rates by stratum, in a column 'rate', from which expected counts are made.",
    "crosswalk": "Weights from the table's areas to the map's, or the boundaries of the table's areas.",
    "crosswalk_people": "With boundaries as the crosswalk: points or blocks with their population.",
    "precision": "The sparse precision matrix of --value, as pairs of area IDs with a number.",
    "covariance": "The covariance matrix of --value, to be made sparse.",
}
RECIPE = "The recipe.toml of an internal export. The table is then read in the same way, with no guessing."
INDICATOR_DATA = "With --indicator: a table of each indicator's title, unit, source and better direction."
UNATTENDED = {
    "--alert-status": "End with status 3 if there is a new alert, or 4 if an indicator also failed.",
    "--afresh": "Forget the saved recipes, and any saved period that the tables no longer have.",
}
RUN_EXAMPLES = """Analyse files, or repeat a bundle, and write the results.

Counts for each area:
  prevalens run --areas wards.geojson --data wards.csv --cases obese --total measured --out results

Age-standardised rates for each year:
  prevalens run --areas counties.zip --data deaths.csv --cases deaths --total population \\
      --covariates age --standard us2000 --period year --out results

One row for each visit, with a report:
  prevalens run --areas blocks.gpkg --data visits.csv --outcome asthma --patient-id mrn \\
      --date visit_date --covariates age_group,sex --formats html,xlsx --out results"""
REPEATABLE = ("where", "roles", "rename", "reference", "covariates", "sum_over", "same_people", "as_is")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words.insert(0, "serve")

    def act() -> int | None:
        arguments = _parser(words[0]).parse_args(words)
        return arguments.action(arguments)

    if argv is None and words[0] in ("run", "add-period", "demo"):
        # Imports make no garbage, so a short-lived process seldom looks for it, and not at all when it exits.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    return exit_status(act)


def _serve(arguments: argparse.Namespace) -> None:
    gc.disable()  # importing makes no garbage, and looking for it costs a tenth of the start
    from app import serve_as_asked

    gc.freeze()
    gc.enable()
    serve_as_asked(arguments)


def _worker(arguments: argparse.Namespace) -> None:
    from workers.celery_app import run_worker

    if not arguments.broker:
        raise InputError("A worker needs --broker redis://..., or PREVALENS_BROKER.")
    run_worker(arguments.broker, arguments.data_dir, arguments.concurrency)


def _demo(arguments: argparse.Namespace) -> None:
    from surveillance.intake.examples.demo import write_demo

    write_demo(arguments.out)
    print(f"Wrote the example files to {arguments.out}. README.txt there has the commands that analyse them.")


def _user(arguments: argparse.Namespace) -> None:
    from callbacks.access.accounts import Accounts, hand_over
    from workers.paths import default_data_dir

    folder, name = arguments.data_dir or default_data_dir(), arguments.name
    accounts = Accounts(folder)
    match arguments.verb:
        case "list":
            print("\n".join(accounts.names()))
        case _ if not name:
            raise InputError(f"Say whom: prevalens user {arguments.verb} NAME.")
        case "add":
            accounts.add(name, _ask_password())
        case "password":
            accounts.set_password(name, _ask_password())
        case "remove":
            accounts.remove(name)
        case "adopt":
            print(f"Studies handed over to {name}: {hand_over(folder, name, arguments.previous)}.")


def _ask_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    password = getpass.getpass()
    if getpass.getpass("Again: ") != password:
        raise InputError("The two passwords differ. Try again.")
    return password


def _run(arguments: argparse.Namespace) -> int:
    from surveillance.analysis import Analysis
    from surveillance.disclosure.control import step_for
    from surveillance.intake import Recipe, load_study
    from surveillance.methods.registry import suits_alerts
    from surveillance.publish import ExportOptions, check_export, read_bundle

    exit_on_signals()  # so that temporary copies are removed
    settings = _settings(arguments)
    intake = _given(arguments, ["areas", "data", "recipe", *FURTHER_FILES, *Recipe.model_fields])
    options = _given(arguments, list(ExportOptions.model_fields))
    inputs = _given(arguments, ["bundle", "areas", "data", "recipe", *FURTHER_FILES])
    check_export(arguments.out, list(inputs.values()), **options)
    maps_groups = arguments.by and "atlas" in ExportOptions.of(options).formats
    if (
        arguments.indicator
        or maps_groups
        or (arguments.bundle and arguments.bundle.suffix.lower() == ".toml")
    ):
        from callbacks.shell.project_command import run_project

        return run_project(arguments, intake | _given(arguments, ["indicator_data"]), settings, options)
    if arguments.alert_status or arguments.afresh:
        raise InputError("--alert-status and --afresh are for a project. Put the choices in a project.toml.")
    if arguments.bundle:
        if intake or settings or arguments.method:
            raise InputError("A bundle holds its own data and settings. Give it with export options only.")
        bundle = read_bundle(arguments.bundle)
        result = _fit(Analysis.of(bundle.study, bundle.method, bundle.settings), arguments)
        saved = bundle.options(result)
        asked = ExportOptions.of(saved | options)
        options = saved | {"step": step_for(result, saved["step"], asked.audience, asked.threshold)} | options
    elif "areas" in intake and "data" in intake:
        result = _fit(Analysis.of(load_study(**intake), arguments.method, settings), arguments)
        if not arguments.method and result.method != "outbreaks" and suits_alerts(result.study):
            print("For outbreak alerts on weekly or daily counts, add --method outbreaks.", file=sys.stderr)
    else:
        raise InputError("Give --areas FILE and --data FILE, or a bundle. See 'prevalens run --help'.")
    _export(result, arguments, options)
    if arguments.by:
        print("For a map of each group, add --formats atlas. Publish only one of the two exports.")
    return 0


def _add_period(arguments: argparse.Namespace) -> None:
    from callbacks.shell.period_command import run_add_period
    from surveillance.intake import Recipe
    from surveillance.publish import ExportOptions, check_export

    exit_on_signals()
    options = _given(arguments, list(ExportOptions.model_fields))
    check_export(
        arguments.out, [arguments.study, *_given(arguments, ["data", *FURTHER_FILES]).values()], **options
    )
    choices = _given(arguments, [*FURTHER_FILES, *Recipe.model_fields])
    run_add_period(
        arguments, choices, ExportOptions.of(options), lambda result: _export(result, arguments, options)
    )


def _export(result: Result, arguments: argparse.Namespace, options: dict[str, Any]) -> None:
    from surveillance.publish import export

    folder = arguments.out
    written = export(result, folder, record=inquiries(arguments), **options)
    # From the exported summary, so that the terminal shows nothing that the audience may not see.
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    for warning in summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    told = [*summary["findings"], *summary["advice"]]
    if asked := summary["inquiry"]:  # its answer, and not the whole map's, is what was wanted
        told = [*asked["findings"], *asked["notes"], *filter(None, [asked["advice"]])]
    print(
        *summary["account"],
        *told,
        f"Wrote {len(written)} files to {folder}.",
        sep="\n",
    )


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    settings = _given(arguments, ["seed"])
    for pair in arguments.set:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in --set fdr=0.05, not '{pair}'.")
        settings[name.strip()] = value.strip()
    return settings


def _fit(analysis: Analysis, arguments: argparse.Namespace) -> Result:
    from workers.jobs import JobFailed, run_job

    with progress_line() as show:
        if not (arguments.data_dir or arguments.broker) and analysis.count_pieces() <= MOST_PIECES_IN_PROCESS:
            with listening(show):
                return analysis.run()
        try:
            return run_job(
                analysis.study,
                analysis.method.name,
                analysis.plain_settings,
                data_dir=arguments.data_dir,
                broker=arguments.broker,
                on_progress=lambda status: show(status.progress),
            )
        except JobFailed as error:
            sys.exit(fail(error, 1))


def _parser(command: str) -> Parser:
    parser = Parser(prog="prevalens", description="Baseline rates, outliers and maps for small areas.")
    parser.add_argument("--version", action="version", version=f"prevalens {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(action: Any, summary: str, *adders: Callable[[Parser], None]) -> Parser:
        name = action.__name__[1:].replace("_", "-")
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(action=action)
        for adder in adders if name == command else ():  # some flags take an import to list
            adder(sub)
        return sub

    add(_serve, "Open the dashboard (the default).", add_serve_arguments)
    add(_run, "Analyse files, or repeat a bundle, and write the results.", _add_run_arguments)
    add(
        _add_period,
        "Add later periods to a saved study, and say which signals changed.",
        _add_period_arguments,
    )
    add(_demo, "Write the example input files.").add_argument(
        "--out", type=Path, required=True, metavar="DIR"
    )
    worker = add(_worker, "Run a team's jobs.", add_data_dir, add_broker)
    worker.add_argument("--concurrency", type=int, metavar="N", help="How many pieces to run at once.")
    user = add(_user, "Manage accounts.", add_data_dir)
    user.add_argument("verb", choices=["add", "password", "remove", "list", "adopt"])
    user.add_argument("name", nargs="?")
    user.add_argument("--from", dest="previous", default="", metavar="NAME", help="Whose studies to adopt.")
    return parser


def _add_run_arguments(run: Parser) -> None:
    from surveillance.intake import Recipe
    from surveillance.methods.registry import NAMES
    from surveillance.publish import ExportOptions

    run.usage = "%(prog)s (--areas FILE --data FILE | project.toml | BUNDLE.zip) --out DIR [options]"
    run.description, run.formatter_class = RUN_EXAMPLES, argparse.RawDescriptionHelpFormatter
    group = cache(run.add_argument_group)
    files = group("files")
    files.add_argument(
        "bundle", nargs="?", type=Path, metavar="FILE", help="A project.toml to run, or a bundle to repeat."
    )
    _add_files(files, {"areas": "The boundaries.", "data": "The table.", "recipe": RECIPE})
    files.add_argument("--indicator-data", type=Path, metavar="FILE", help=INDICATOR_DATA)
    _add_fields(group, Recipe)
    fitting = group("method")
    fitting.add_argument("--method", metavar="NAME", help=f"One of: {', '.join(NAMES)}.")
    fitting.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="A method's setting."
    )
    fitting.add_argument("--seed", metavar="N", help="The random seed; 0 by default.")
    _add_fields(group, ExportOptions)
    for flag, summary in UNATTENDED.items():
        group("unattended runs of a project").add_argument(flag, action="store_true", help=summary)
    add_data_dir(group("where the work runs"))
    add_broker(group("where the work runs"))


def _add_period_arguments(command: Parser) -> None:
    from surveillance.intake import Recipe
    from surveillance.publish import ExportOptions

    command.usage = "%(prog)s STUDY --data FILE --out DIR [options]"
    group = cache(command.add_argument_group)
    files = group("files")
    files.add_argument("study", metavar="STUDY", help="A bundle, or a saved study's ID or title.")
    files.add_argument("--data", type=Path, required=True, metavar="FILE", help="The later periods.")
    _add_files(files, {})
    files.add_argument(
        "--signals", type=Path, metavar="FILE", help="Also write the signals, for internal use."
    )
    _add_fields(lambda _: group("for this file alone; the study's own choices are kept"), Recipe)
    _add_fields(group, ExportOptions)
    add_data_dir(group("where the work runs"))
    add_broker(group("where the work runs"))


def _add_files(files: Any, main: dict[str, str]) -> None:
    for name, summary in (main | FURTHER_FILES).items():
        files.add_argument(f"--{name.replace('_', '-')}", type=Path, metavar="FILE", help=summary)
    files.add_argument("--out", type=Path, required=True, metavar="DIR", help="The folder for the results.")


def _add_fields(group: Callable[[str], Any], model: type[BaseModel]) -> None:
    """One flag for each field, under its task. Values stay text: the model converts and checks them."""
    for name, field in model.model_fields.items():
        flag, summary = f"--{name.replace('_', '-')}", (field.description or "").replace("%", "%%")
        extra: Any = field.json_schema_extra or {}
        add = group(extra.get("group", "other")).add_argument
        if field.annotation is bool:
            add(flag, action=argparse.BooleanOptionalAction, help=summary)
        else:
            action = "append" if name in REPEATABLE else "store"
            add(flag, action=action, metavar=extra.get("metavar"), help=summary)


def _given(arguments: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    return {name: ",".join(value) if name in REPEATABLE else value for name, value in given.items()}


if __name__ == "__main__":
    sys.exit(main())
