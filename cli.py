"""The `prevalens` command. Each subcommand imports what it needs, so that the others start quickly."""

from __future__ import annotations

import argparse
import gc
import getpass
import json
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from surveillance.errors import InputError
from surveillance.progress import Listener, listening
from surveillance.version import VERSION

if TYPE_CHECKING:
    from pydantic import BaseModel

    from surveillance.analysis import Analysis
    from surveillance.result import Result

FURTHER_FILES = {
    "area_data": "A table of area-level covariates.",
    "population": "A population table to weight the patients to.",
    "precision": "The sparse precision matrix of --value, as pairs of area IDs with a number.",
    "covariance": "The covariance matrix of --value, to be made sparse.",
}
REPEATABLE = ("where", "reference", "covariates")
MOST_PIECES_IN_PROCESS = 6  # more are worth the seconds that worker processes take to start


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words.insert(0, "serve")
    try:
        arguments = _parser(words[0]).parse_args(words)
        arguments.action(arguments)
    except InputError as error:
        return _fail(error, 2)
    except OSError as error:
        return _fail(f"{error.filename or 'A file'} could not be used: {error.strerror or error}.", 2)
    except KeyboardInterrupt:
        return _fail("Stopped.", 130)
    return 0


def _serve(arguments: argparse.Namespace) -> None:
    gc.disable()  # importing makes no garbage, and looking for it costs a tenth of the start
    from app import serve

    gc.freeze()
    gc.enable()
    serve(arguments.host, arguments.port, arguments.data_dir, arguments.broker, not arguments.no_browser)


def _worker(arguments: argparse.Namespace) -> None:
    from workers.celery_app import run_worker

    if not arguments.broker:
        raise InputError("A worker needs --broker redis://..., or PREVALENS_BROKER.")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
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


def _run(arguments: argparse.Namespace) -> None:
    from surveillance.analysis import Analysis
    from surveillance.intake import Recipe, load_study
    from surveillance.publish import ExportOptions, check_export, export, read_bundle

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that temporary copies are removed
    settings = _settings(arguments)
    intake = _given(arguments, ["areas", "data", *FURTHER_FILES, *Recipe.model_fields])
    options = _given(arguments, list(ExportOptions.model_fields))
    inputs = _given(arguments, ["bundle", "areas", "data", *FURTHER_FILES])
    check_export(arguments.out, list(inputs.values()), **options)
    if arguments.bundle:
        if intake or settings or arguments.method:
            raise InputError("A bundle holds its own data and settings. Give it with export options only.")
        bundle = read_bundle(arguments.bundle)
        result = _fit(Analysis.of(bundle.study, bundle.method, bundle.settings), arguments)
        options = bundle.options(result) | options
    elif "areas" in intake and "data" in intake:
        result = _fit(Analysis.of(load_study(**intake), arguments.method, settings), arguments)
    else:
        raise InputError("Give --areas FILE and --data FILE, or a bundle. See 'prevalens run --help'.")
    written = export(result, arguments.out, **options)

    # From the exported summary, so that the terminal shows nothing that the audience may not see.
    summary = json.loads((arguments.out / "summary.json").read_text(encoding="utf-8"))
    for warning in summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print(*summary["findings"], f"Wrote {len(written)} files to {arguments.out}.", sep="\n")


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

    with _progress_line() as show:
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
            sys.exit(_fail(error, 1))


@contextmanager
def _progress_line() -> Iterator[Listener]:
    shown = ""

    def show(fraction: float) -> None:
        nonlocal shown
        if sys.stderr.isatty() and (line := f"Fitting {fraction:4.0%}") != shown:
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            shown = line

    show(0)
    try:
        yield show
    finally:
        if shown:
            print(f"\r{' ' * len(shown)}\r", end="", file=sys.stderr)


def _parser(command: str) -> Parser:
    parser = Parser(prog="prevalens", description="Baseline rates, outliers and maps for small areas.")
    parser.add_argument("--version", action="version", version=f"prevalens {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(action: Any, summary: str, *stored_in: str) -> Parser:
        sub = commands.add_parser(action.__name__[1:], help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(action=action)
        if "folder" in stored_in:
            folder = os.environ.get("PREVALENS_DATA_DIR") or None
            sub.add_argument(
                "--data-dir", type=Path, default=folder, metavar="D", help="Where studies are kept."
            )
        if "broker" in stored_in:
            broker = os.environ.get("PREVALENS_BROKER") or None
            sub.add_argument("--broker", default=broker, metavar="URL", help="The Redis of a team's workers.")
        return sub

    serve = add(_serve, "Open the dashboard (the default).", "folder", "broker")
    serve.add_argument("--host", default="127.0.0.1", help="Any address but loopback needs accounts.")
    serve.add_argument("--port", type=int, default=8050)
    serve.add_argument("--no-browser", action="store_true", help="Do not open a browser.")
    run = add(_run, "Analyse files, or repeat a bundle, and write the results.", "folder", "broker")
    if command == "run":
        _add_run_arguments(run)
    add(_demo, "Write the example input files.").add_argument(
        "--out", type=Path, required=True, metavar="DIR"
    )
    worker = add(_worker, "Run a team's jobs.", "folder", "broker")
    worker.add_argument("--concurrency", type=int, metavar="N", help="How many pieces to run at once.")
    user = add(_user, "Manage accounts.", "folder")
    user.add_argument("verb", choices=["add", "password", "remove", "list", "adopt"])
    user.add_argument("name", nargs="?")
    user.add_argument("--from", dest="previous", default="", metavar="NAME", help="Whose studies to adopt.")
    return parser


def _add_run_arguments(run: Parser) -> None:
    from surveillance.intake import Recipe
    from surveillance.methods.registry import NAMES
    from surveillance.publish import ExportOptions

    run.add_argument("bundle", nargs="?", type=Path, metavar="BUNDLE.zip", help="A saved analysis to repeat.")
    run.add_argument("--out", type=Path, required=True, metavar="DIR", help="The folder for the results.")
    files = run.add_argument_group("files")
    for name, summary in {"areas": "The boundaries.", "data": "The table.", **FURTHER_FILES}.items():
        files.add_argument(f"--{name.replace('_', '-')}", type=Path, metavar="FILE", help=summary)
    _add_fields(run.add_argument_group("columns and reading"), Recipe)
    fitting = run.add_argument_group("method")
    fitting.add_argument("--method", metavar="NAME", help=f"One of: {', '.join(NAMES)}.")
    fitting.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="A method's setting."
    )
    fitting.add_argument("--seed", metavar="N", help="The random seed; 0 by default.")
    _add_fields(run.add_argument_group("export"), ExportOptions)


def _add_fields(group: Any, model: type[BaseModel]) -> None:
    """One flag for each field. Values stay text: the model converts and checks them."""
    for name, field in model.model_fields.items():
        flag, summary = f"--{name.replace('_', '-')}", (field.description or "").replace("%", "%%")
        if field.annotation is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=summary)
        else:
            group.add_argument(
                flag, action="append" if name in REPEATABLE else "store", metavar="X", help=summary
            )


def _given(arguments: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    return {name: ",".join(value) if name in REPEATABLE else value for name, value in given.items()}


def _fail(message: object, status: int) -> int:
    print(f"prevalens: {message}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
