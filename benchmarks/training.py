"""Our training step against a plain fp32 torch loop on the same network, and its time spent waiting for crops."""

import statistics
import time

import torch
import torch.nn.functional as F

from flair import Flair, parser
from landweave.engine.geo.memory import freed_memory_kept
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.tools.preparation.learning import open_dataset
from landweave.engine.training.budget import Budget
from landweave.engine.training.network.crops import CropSampler
from landweave.engine.training.network.initial_model import build
from landweave.engine.training.network.process_group import ProcessGroup
from landweave.engine.training.network.schedule import Pace
from landweave.engine.training.network.train_step import TrainStep
from landweave.engine.training.network.trainer import Trainer
from landweave.engine.training.plan import Choices, DataSummary
from landweave.engine.training.policy import plan_training
from landweave.engine.training.validation import validator_for
from landweave.jobs.events import Reporter
from landweave.jobs.tools.train import Train
from landweave.models.devices import choose_device
from landweave.models.registry import Segmenter

WARM_UP, STEPS = 20, 15


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--architecture", default="auto")
    arguments = options.parse_args()
    flair, reporter, device = Flair(arguments), Reporter(), choose_device("auto")
    layers = {"images": flair.files("train", "ortho", "height"), "labels": flair.files("train", "labels")}
    job = Train.from_values({**layers, "output": "unwritten.onnx"})
    dataset = open_dataset(job, reporter)
    config = plan_training(Choices(arguments.architecture), DataSummary.of(dataset), device).network
    if config is None:
        raise SystemExit("This measures a network's training.")
    initial = build(config, dataset, None, reporter)
    reader = SampleReader(dataset, initial.card, dataset.split(0, reporter))
    sampler = CropSampler(reader.reduced(initial.recipe.reduction), initial.recipe, 0)
    images = sampler.batch(0, sampler.side_px(0)).inputs[0].contiguous().to(device.torch_device)
    plain, labels = (
        Segmenter(initial.model.spec).network.to(device.torch_device),
        torch.zeros_like(images[:, 0]).long(),
    )
    optimiser, theirs = torch.optim.AdamW(plain.parameters()), []
    for _ in range(5):  # its one batch is ready in memory
        started = time.monotonic()
        optimiser.zero_grad()
        (loss := F.cross_entropy(plain(images), labels)).backward()
        optimiser.step()
        loss.item()
        theirs.append(time.monotonic() - started)
    shares = torch.tensor(reader.training_pixels / reader.training_pixels.sum()).float()
    step = TrainStep(initial.model, initial.recipe, shares, ProcessGroup(device), reporter)
    run = Trainer(step, lambda all_labels: sampler, validator_for(reader), Pace(), 0, reporter)
    with freed_memory_kept():  # as in a job
        run.fit(Budget(1e6, WARM_UP + STEPS, scored_once=True))
    waiting, ours = (statistics.mean(each) for each in zip(*list(run.timings)[-STEPS:], strict=True))
    print(f"{device.description}: a step takes {ours:.3f} s, and the plain loop's {statistics.median(theirs):.3f} s")
    print(f"{statistics.median(theirs) / ours:.2f} times as fast; {100 * waiting / ours:.1f} % waiting for crops")


if __name__ == "__main__":
    main()
