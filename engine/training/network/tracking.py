"""Logs runs to MLflow, where the user gives a location."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from ....jobs.card import ModelCard
from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....jobs.records import CurvePoint, as_stored

_EXPERIMENT = "landweave"


@contextlib.contextmanager
def tracked(
    location: str | None, name: str, card: ModelCard, reporter: Reporter
) -> Iterator[Callable[[CurvePoint], None]]:
    """Gives what to call with each validation. A server that fails midway costs the log, not the model."""
    if not location:
        yield lambda point: None
        return
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    try:
        from mlflow import MlflowClient
    except ImportError:
        raise InputError(
            "MLFLOW is set, but the engine has no MLflow. Install the mlflow extra into it, or leave MLFLOW empty."
        ) from None
    try:
        if "://" not in location:
            Path(location).mkdir(exist_ok=True)
        client = MlflowClient(location if "://" in location else f"sqlite:///{Path(location).absolute() / 'mlflow.db'}")
        experiment = client.get_experiment_by_name(_EXPERIMENT)
        run = client.create_run(
            experiment.experiment_id if experiment else client.create_experiment(_EXPERIMENT), run_name=name
        ).info.run_id
        for key, value in {
            **as_stored(card.recipe),
            **as_stored(card.network),
            "inputs": list(card.planes)[:50],
        }.items():
            client.log_param(run, key, value)
    except Exception as error:  # each of its stores has errors of its own
        raise InputError(
            f"MLflow cannot log to {location} ({str(error)[:200]}). Check it, or leave it empty."
        ) from None

    def safely(call: Callable[[], object]) -> None:
        try:
            call()
        except Exception:
            reporter.warn(f"MLflow stopped answering at {location}, so its log is incomplete.")

    def log(point: CurvePoint) -> None:
        def send() -> None:
            for key, value in as_stored(point).items():
                client.log_metric(run, key, value, step=point.step)

        safely(send)

    status = "KILLED"
    try:
        yield log
        status = "FINISHED"
    finally:
        safely(lambda: client.set_terminated(run, status))
