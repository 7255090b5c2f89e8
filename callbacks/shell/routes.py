"""The routes that belong to no panel, and the check on all routes that name a study."""

from flask import Flask, request
from flask.typing import ResponseReturnValue

from callbacks.shell import session


def register(server: Flask) -> None:
    @server.before_request
    def check_study() -> None:
        """Also stops a route that would answer without opening the study, as with "not modified"."""
        if study_id := (request.view_args or {}).get("study_id"):
            session.entry(study_id)

    @server.get("/healthz")
    def health() -> ResponseReturnValue:
        jobs = session.health()
        report = {"status": "ok" if jobs.ok and not jobs.broken else "degraded"}
        broken = (
            {"broken": [{"worker": w.name, "problem": w.problem} for w in jobs.broken]} if jobs.broken else {}
        )
        return {**report, "broker": jobs.broker, "workers": jobs.workers, **broken}, 200 if jobs.ok else 503
