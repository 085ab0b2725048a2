"""Trains one network, from its first weights to a calibrated and scored model."""

from __future__ import annotations

import dataclasses
import datetime
import functools
from collections.abc import Callable
from pathlib import Path

import torch

from ...jobs.card import ModelCard
from ...jobs.events import Reporter
from ...jobs.recipe import Recipe
from ...jobs.records import HistoryPoint, history_point
from ...jobs.task_specs import OBJECTS
from ...models.devices import Device
from ...models.encoder import LIGHT_ENCODER, is_light
from ..samples.dataset import Dataset
from ..samples.sample_reader import SampleReader
from ..samples.splits import Split
from .budget import Budget
from .export.calibration import calibrated_network
from .export.exported_model import export_seconds
from .network.checkpoints import InterruptedRun, prefixed, read_checkpoint, under, write_checkpoint
from .network.crops import CropSampler
from .network.initial_model import InitialModel, build
from .network.preview import preview_of
from .network.process_group import ProcessGroup, join_process_group
from .network.schedule import Pace
from .network.task_losses import own_loss
from .network.tracking import tracked
from .network.train_step import TrainStep
from .network.trainer import Outcome, Trainer
from .pseudo_labels.spreading import spread_labels
from .pseudo_labels.teacher import Teacher
from .recipes import TrainConfig, options_of
from .run_options import RunOptions
from .trained_model import TrainedModel
from .validation import validator_for


def fit_network(
    config: TrainConfig,
    dataset: Dataset,
    split: Split,
    budget: Budget,
    reporter: Reporter,
    run: RunOptions,
    teacher: Teacher | None = None,
) -> TrainedModel:
    """The teacher spreads the labels, if the recipe says to."""
    earlier = None
    if run.resume and run.checkpoints:
        earlier = run.checkpoints.run_of_an_earlier_release(dataset, config.seed)
        if earlier:
            reporter.log(
                "The interrupted run is from an earlier release, and is finished with the settings that it had."
            )
            config, split = _as_recorded(config, earlier.card), earlier.split
    record = dataset.training_record([split])
    initial = build(config, dataset, run.start_from, reporter)
    reader = SampleReader(dataset, dataclasses.replace(initial.card, training=record), split)
    if run.stored_as and run.stored_as.exists():
        outcome = _recalled(run.stored_as, initial, reader, config.device)
    else:
        same_bands = earlier and earlier.card.channels == reader.card.channels
        outcome = _trained(config, initial, reader, budget, reporter, run, earlier if same_bands else None, teacher)
        if run.stored_as:
            _store(run.stored_as, outcome, reader.card)
    validator = validator_for(reader).limited(outcome.validation_limit)
    member = calibrated_network(
        outcome.model, outcome.scored, outcome.evaluation, config.recipe.prior, validator, config.device
    )
    record = dataclasses.replace(
        record,
        steps=outcome.steps,
        pretrained=initial.pretrained,
        seed=config.seed,
        device=config.device.description,
        date=datetime.date.today().isoformat(),
        history=tuple(outcome.history),
        all_labels=outcome.model is not outcome.scored,
    )
    card = dataclasses.replace(reader.card, training=record)
    return TrainedModel([member], card, validator, outcome.steps, scored=outcome.scored)


def _as_recorded(config: TrainConfig, card: ModelCard) -> TrainConfig:
    """Settings that the card lacks did not exist then, and are off by default."""
    network, recipe = card.network, card.recipe if isinstance(card.recipe, Recipe) else Recipe()
    recorded = TrainConfig(str(network.architecture), str(network.encoder), device=config.device, seed=config.seed)
    return dataclasses.replace(recorded.changed(options_of(network)), recipe=recipe)


def _trained(
    config: TrainConfig,
    initial: InitialModel,
    reader: SampleReader,
    budget: Budget,
    reporter: Reporter,
    run: RunOptions,
    earlier: InterruptedRun | None,
    teacher: Teacher | None,
) -> Outcome:
    recipe, card = config.recipe, reader.card
    if run.in_search:
        recipe = dataclasses.replace(recipe, all_labels_from=1)
    with (
        join_process_group(config.device, recipe.processes, run.request_for, reporter) as group,
        tracked(run.mlflow if group.is_main else None, run.name, card, reporter) as track,
    ):
        together = f", in {group.size} processes" if group.size > 1 else ""
        reporter.log(
            f"Training {config.architecture} with a {config.encoder} encoder on {group.device.description}{together}."
        )
        resumed = None
        if run.checkpoints:
            run.checkpoints.start(card, config.seed, reader.split)
            resumed = run.checkpoints.resume(earlier) if run.resume else None
            held_out = card.training and card.training.held_out
            reporter.log(f"Held out for validation: {held_out}. Checkpoints go to {run.checkpoints.folder}.")

        def watch(point: HistoryPoint, progress: float) -> None:
            track(point)
            if run.on_score:
                run.on_score(point, progress)
            if not run.in_search:
                shown = (
                    {"preview": preview_of(trainer.validator, step.averaged, group.device)} if reporter.watched else {}
                )
                message = f"Step {point.step:,}: validation {card.task.score_title} {point.score:.3f}"
                reporter.metric(card.task.score_name, point.score, message, **dataclasses.asdict(point), **shown)

        pixels = reader.training_pixels
        shares = torch.tensor(pixels / pixels.sum()).float()
        step = TrainStep(initial.model, recipe, shares, group, reporter, own_loss(card.task, recipe))
        samplers = crop_samplers(config, reader, group, teacher)
        pace = Pace(frozen=initial.pretrained and recipe.fine_tune_rate > 0)
        checkpoints = run.checkpoints if group.is_main else None
        warn = (
            None
            if run.in_search or config.quick_may_win
            else functools.partial(_warn_of_few_steps, config, card, reporter)
        )
        trainer = Trainer(step, samplers, validator_for(reader), pace, config.seed, reporter, checkpoints, watch, warn)
        if resumed:
            trainer.resume(resumed)
        return trainer.fit(dataclasses.replace(budget, deadline_s=budget.latest_s(export_seconds(initial.model))))


def _warn_of_few_steps(config: TrainConfig, card: ModelCard, reporter: Reporter, steps: int) -> None:
    if not is_light(config.encoder):
        lighter = f", or set ENCODER to {LIGHT_ENCODER}"
    elif config.architecture != "unet":
        lighter = ", or set ARCHITECTURE to auto"
    else:
        lighter = ", or set ARCHITECTURE to quick" * (card.task.name != OBJECTS)
    reporter.warn(
        f"There is time for only about {steps} steps of {config.architecture} on {config.encoder}, and it needs a few "
        f"hundred to map well. Raise MINUTES{lighter}."
    )


def crop_samplers(
    config: TrainConfig,
    reader: SampleReader,
    group: ProcessGroup,
    teacher: Teacher | None,
) -> Callable[[bool], CropSampler]:
    """As Trainer takes them. Labels are spread again once the validation labels may be used."""
    recipe, reduced = config.recipe, reader.reduced(config.recipe.reduction)

    def sampler(all_labels: bool) -> CropSampler:
        taught = reduced.with_all_labels() if all_labels else reduced
        pseudo_labels = None
        if teacher and recipe.spreading:
            pseudo_labels = spread_labels(teacher, taught, recipe.balance, config.seed)
        return CropSampler(taught, recipe, config.seed, group.rank, pseudo_labels)

    return sampler


def _store(path: Path, outcome: Outcome, card: ModelCard) -> None:
    history = [dataclasses.asdict(point) for point in outcome.history]
    state = {"validation_limit": outcome.validation_limit, "history": history, "steps": outcome.steps}
    write_checkpoint(path, card.to_json(), prefixed("model", outcome.model.state_dict()), state)


def _recalled(path: Path, initial: InitialModel, reader: SampleReader, device: Device) -> Outcome:
    checkpoint, model = read_checkpoint(str(path)), initial.model.eval()
    model.load_state_dict(under("model", checkpoint.tensors))
    device.place(model)
    limit, history = checkpoint.state["validation_limit"], [history_point(each) for each in checkpoint.state["history"]]
    evaluation = validator_for(reader).limited(limit).evaluate(model, device)
    return Outcome(model, model, evaluation, limit, history, checkpoint.state["steps"])
