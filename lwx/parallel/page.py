"""The page "lwx" on Dask's dashboard. Drivers send tables, and the scheduler serves them."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import NotRequired, TypedDict

import jinja2
from distributed import Client, Scheduler
from tornado.web import RequestHandler

from lwx.parallel.tasks import Table

log = logging.getLogger("lwx")
NAME = "lwx"
MOST_TABLES = 5  # older runs leave the page
SILENT_SECONDS = 120  # after which the page doubts that a driver is alive


class Page:
    """The driver's end of the page. No failure of it ends a run."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.is_up = self._has_failed = False
        with self.optional():
            self.is_up = client.run_on_scheduler(_install)

    @contextmanager
    def optional(self) -> Iterator[None]:
        """Give the page up if the block fails, and say so the first time."""
        try:
            yield
        except Exception as error:
            self.is_up = False
            if not self._has_failed and self.client.status == "running":
                log.warning(
                    "The dashboard cannot show the page lwx (%s: %s); the run goes on without it",
                    type(error).__name__,
                    error,
                )
            self._has_failed = True

    @contextmanager
    def showing(self, table: Callable[[], Table]) -> Iterator[None]:
        """Send the table again and again during the block, and once more after it."""
        run, ended = uuid.uuid4().hex, threading.Event()

        def keep_sending() -> None:
            with self.optional():
                while self.is_up:
                    is_last, current = ended.is_set(), table()
                    send = self.client.scheduler.lwx_table
                    self.client.sync(send, run=run, table=current, has_ended=is_last)
                    if is_last:
                        return
                    ended.wait(_seconds_between_updates(current))

        sender = threading.Thread(target=keep_sending, name="lwx page", daemon=True)
        sender.start()
        try:
            yield
        finally:
            ended.set()
            sender.join(timeout=3)  # a lost scheduler would hold it up for longer


def _seconds_between_updates(table: Table) -> float:
    """A longer table is renewed less often, so that it costs no more."""
    return max(2, len(table["rows"]) / 25)


class _Received(TypedDict):
    table: Table
    has_ended: bool
    at: float
    html: NotRequired[str]  # kept once the run has ended


class _Board:
    """The scheduler's end: the last table of each recent run."""

    def __init__(self, navigation: dict[str, object]) -> None:
        self.runs: dict[str, _Received] = {}
        folders = [jinja2.PackageLoader(name) for name in ("lwx.parallel", "distributed.http")]
        environment = jinja2.Environment(loader=jinja2.ChoiceLoader(folders), autoescape=True)
        environment.filters["duration"] = lambda seconds: timedelta(seconds=round(seconds))
        self.template = environment.get_template("lwx.html", globals=navigation)
        self.run_template = environment.get_template("run.html")

    def receive(self, run: str, table: Table, has_ended: bool) -> None:
        self.runs[run] = {"table": table, "has_ended": has_ended, "at": time.monotonic()}
        if len(self.runs) > MOST_TABLES:
            del self.runs[min(self.runs, key=lambda run: self.runs[run]["at"])]

    def html(self) -> str:
        runs = list(reversed(self.runs.values()))
        return self.template.render(
            sections=map(self._section, runs),
            seconds=max((_seconds_between_updates(run["table"]) for run in runs), default=1),
        )

    def _section(self, run: _Received) -> str:
        silent_since = time.monotonic() - SILENT_SECONDS
        html = run.get("html") or self.run_template.render(run=run, silent_since=silent_since)
        if run["has_ended"]:
            run["html"] = html
        return html


class _Handler(RequestHandler):
    def initialize(self, board: _Board) -> None:
        self.board = board

    def get(self) -> None:
        self.write(self.board.html())


def _install(dask_scheduler: Scheduler) -> bool:
    """Add the page, unless an earlier run has. Return whether there is a dashboard to hold it."""
    server = dask_scheduler.http_application
    dashboards = [app for app in server.applications if "/status" in getattr(app, "app_paths", ())]
    if dashboards and "lwx_table" not in dask_scheduler.handlers:
        from distributed.dashboard.scheduler import template_variables as variables

        navigation = variables(dask_scheduler) if callable(variables) else variables  # older Dask
        board = _Board(navigation)
        path = f"{dashboards[0].prefix.rstrip('/')}/{NAME}"
        server.add_handlers(".*", [(path, _Handler, {"board": board})])
        if NAME not in navigation["pages"]:
            navigation["pages"].insert(1, NAME)
        dask_scheduler.handlers["lwx_table"] = board.receive
    return bool(dashboards)
