"""The learner of a network, from its first weights to a calibrated and scored candidate."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import torch

from ....jobs.card import ModelCard
from ....jobs.records import CurvePoint, as_stored
from ....models.devices import Device
from ....models.encoder import LIGHT_ENCODER, is_light
from ....models.registry import Segmenter
from ...samples.sample_reader import SampleReader
from ..candidate import Candidate
from ..export.calibration import calibrated_network, evaluate_as_saved
from ..export.exported_model import export_seconds
from ..network.checkpoints import prefixed, read_checkpoint, under, write_checkpoint
from ..network.crops import CropSampler
from ..network.initial_model import InitialModel, build
from ..network.preview import preview_of
from ..network.process_group import join_process_group
from ..network.schedule import Pace
from ..network.task_losses import OWN_LOSSES
from ..network.tracking import tracked
from ..network.train_step import TrainStep
from ..network.trainer import Outcome, Trainer
from ..recipes import NetworkConfig
from ..run import Run
from ..validation import validator_for
from .teacher import pseudo_labels, taught_places


def fit_network(run: Run, name: str, best: Candidate | None) -> Candidate:
    config, dataset, device, stored_as = run.plan.network, run.dataset, run.plan.device, run.options.stored_as
    if config is None:
        raise ValueError("the plan has no network")
    record = dataset.training_record([run.split])
    initial = build(config, dataset, run.options.start_from, run.reporter, run.plan.seed)
    reader = SampleReader(dataset, dataclasses.replace(initial.card, training=record), run.split)
    if stored_as and stored_as.exists():
        outcome = _recalled(stored_as, initial.model, reader, device)
    else:
        outcome = _trained(run, config, initial, reader, alone=best is None)
        if stored_as:
            _store(stored_as, outcome, reader.card)
    validator = validator_for(reader).limited(outcome.validation_limit)
    member, scored = calibrated_network(outcome.model, outcome.scored, outcome.metric, config.recipe.prior, reader)
    metric = evaluate_as_saved([scored], validator, device, dataset.task.metric(best and best.metric))
    if reader.card.mapping.snap_px == 1 and not (dataset.is_sparse or run.in_search):
        # Full labels show the borders of narrow things, and so can tell whether snapping helps there.
        card = dataclasses.replace(reader.card, mapping=dataclasses.replace(reader.card.mapping, snap_px=0))
        plain = dataclasses.replace(validator, reader=SampleReader(dataset, card, run.split))
        other = evaluate_as_saved([scored], plain, device, dataset.task.metric(best and best.metric))
        if other.score > metric.score:
            run.reporter.log("The held-out labels are matched better without snapping, so it is left out.")
            reader, validator, metric = plain.reader, plain, other
    record = dataclasses.replace(
        record,
        steps=outcome.steps,
        pretrained=initial.pretrained,
        history=tuple(outcome.history),
        all_labels=outcome.model is not outcome.scored,
    )
    card, evidence = dataclasses.replace(reader.card, training=record), None if run.in_search else metric
    return Candidate([member], card, validator, metric, evidence, run.split.held.size, [scored])


def _trained(run: Run, config: NetworkConfig, initial: InitialModel, reader: SampleReader, alone: bool) -> Outcome:
    options, reporter, card, seed = run.options, run.reporter, reader.card, run.plan.seed
    recipe = dataclasses.replace(config.recipe, all_labels_from=1) if run.in_search else config.recipe
    with (
        join_process_group(run.plan.device, recipe.processes, options.request_for, reporter) as group,
        tracked(options.mlflow if group.is_main else None, options.name, card, reporter) as track,
    ):
        together = f", in {group.size} processes" if group.size > 1 else ""
        reporter.log(
            f"Training {config.architecture} with a {config.encoder} encoder on {group.device.description}{together}."
        )
        resumed = None
        if options.checkpoints:
            options.checkpoints.start(card, seed, reader.split)
            resumed = options.checkpoints.resume(run.interrupted) if options.resume else None
            held_out = card.training and card.training.held_out
            reporter.log(f"Held out for validation: {held_out}. Checkpoints go to {options.checkpoints.folder}.")

        def watch(point: CurvePoint, progress: float) -> None:
            track(point)
            if options.on_score:
                options.on_score(point, progress)
            if not run.in_search:
                shown = (
                    {"preview": preview_of(trainer.validator, step.averaged, group.device)} if reporter.watched else {}
                )
                message = f"Step {point.step:,}: validation {card.task.score_title} {point.main_score:.3f}"
                reporter.metric(card.task.score_name, point.main_score, message, **as_stored(point), **shown)

        pixels, own_loss = reader.training_pixels, OWN_LOSSES.get(card.task.name)
        shares = torch.tensor(pixels / pixels.sum()).float()
        step = TrainStep(initial.model, recipe, shares, group, reporter, own_loss and own_loss(card.task, recipe))
        samplers = crop_samplers(run, config, reader, group.rank)
        pace = Pace(frozen=initial.pretrained and recipe.fine_tune_rate > 0)
        checkpoints = options.checkpoints if group.is_main else None
        warn = functools.partial(_warn_of_few_steps, run, config) if alone and not run.in_search else None
        trainer = Trainer(step, samplers, validator_for(reader), pace, seed, reporter, checkpoints, watch, warn)
        if resumed:
            trainer.resume(resumed)
        return trainer.fit(
            dataclasses.replace(run.budget, deadline_s=run.budget.latest_s(export_seconds(initial.model)))
        )


def _warn_of_few_steps(run: Run, config: NetworkConfig, steps: int) -> None:
    lighter = f"ARCHITECTURE to {'quick' if config.architecture == 'unet' else 'auto'}"
    lighter = lighter if is_light(config.encoder) else f"ENCODER to {LIGHT_ENCODER}"
    run.reporter.warn(
        f"There is time for only about {steps} steps of {config.architecture} on {config.encoder}, and it needs a few "
        f"hundred to map well. Raise MINUTES, or set {lighter}."
    )


def crop_samplers(run: Run, config: NetworkConfig, reader: SampleReader, rank: int) -> Callable[[bool], CropSampler]:
    """As Trainer takes them. Labels are spread again once the validation labels may be used."""
    recipe, reduced = config.recipe, reader.reduced(config.recipe.reduction)
    places = taught_places(run) if recipe.spreading else []

    def sampler(all_labels: bool) -> CropSampler:
        taught = reduced.with_all_labels() if all_labels else reduced
        spread = pseudo_labels(run, places, taught, recipe.balance) if places else None
        return CropSampler(taught, recipe, run.plan.seed, rank, spread)

    return sampler


def _store(path: Path, outcome: Outcome, card: ModelCard) -> None:
    state = {
        "validation_limit": outcome.validation_limit,
        "history": [*map(as_stored, outcome.history)],
        "steps": outcome.steps,
    }
    write_checkpoint(path, card.to_json(), prefixed("model", outcome.model.state_dict()), state)


def _recalled(path: Path, model: Segmenter, reader: SampleReader, device: Device) -> Outcome:
    checkpoint = read_checkpoint(str(path))
    model.eval().load_state_dict(under("model", checkpoint.tensors))
    device.place(model)
    limit, history = checkpoint.state["validation_limit"], [CurvePoint(**each) for each in checkpoint.state["history"]]
    metric = validator_for(reader).limited(limit).evaluate(model, device)
    return Outcome(model, model, metric, limit, history, checkpoint.state["steps"])
