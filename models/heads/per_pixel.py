"""Classical classifiers as modules from (batch, features, rows, columns) to logits, so that each exports as ONNX."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

_FLOOR = 0.01  # added to shares of the votes, so that no class is ruled out
_TIE = 0.01  # of squared distance


def pointwise(weights: NDArray[Any], biases: NDArray[Any]) -> nn.Conv2d:
    """`weights` is (outputs, inputs), or a kernel of (outputs, inputs, side, side)."""
    kernel = torch.tensor(weights if weights.ndim == 4 else weights[:, :, None, None], dtype=torch.float32)
    layer = nn.Conv2d(kernel.shape[1], len(kernel), kernel.shape[2], padding=kernel.shape[2] // 2)
    layer.load_state_dict({"weight": kernel, "bias": torch.tensor(biases)})
    return layer.requires_grad_(False)


class Neighbours(nn.Module):
    """Votes of the k nearest stored pixels. Those that tie with the last vote too, so that rounding decides nothing."""

    def __init__(self, stored: NDArray[Any], labels: NDArray[Any], classes: int, k: int) -> None:
        super().__init__()
        self.nearness = pointwise(2 * stored / _TIE, -(stored**2).sum(axis=1) / _TIE)
        self.votes, self._k = pointwise(np.eye(classes)[:, labels] / k, np.full(classes, _FLOOR)), k

    def forward(self, features: Tensor) -> Tensor:
        nearness = self.nearness(features)
        last = nearness.topk(self._k, dim=1).values[:, self._k - 1 :]
        return self.votes((nearness - (last - 1)).clamp(0, 1)).log()


class Trees(nn.Module):
    """A fitted forest of scikit-learn's, which runs it here. In ONNX it is one TreeEnsembleRegressor."""

    def __init__(self, forest: Any, outputs: int) -> None:
        super().__init__()
        self._forest, self._outputs = forest, outputs

    def forward(self, features: Tensor) -> Tensor:
        """Logits of classes, or values."""
        last = features.permute(0, 2, 3, 1)
        means = _Votes.apply(last.reshape(-1, self._forest.n_features_in_), self._forest, self._outputs)
        means = means.reshape(*last.shape[:3], self._outputs).permute(0, 3, 1, 2)
        return (means + _FLOOR).log() if hasattr(self._forest, "classes_") else means


def _outputs_of(forest: Any) -> NDArray[Any]:
    return np.asarray(getattr(forest, "classes_", [0]))


class _Votes(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, forest: Any, classes: int) -> Tensor:
        shares = np.zeros((len(rows), classes), np.float32)
        predict = getattr(forest, "predict_proba", forest.predict)
        shares[:, _outputs_of(forest)] = predict(rows.float().cpu().numpy()).reshape(len(rows), -1)
        return torch.from_numpy(shares).to(rows.device)

    @staticmethod
    def symbolic(graph: Any, rows: Any, forest: Any, classes: int) -> Any:
        tables = [_table(at, each.tree_, forest) for at, each in enumerate(forest.estimators_)]
        columns = {name: np.concatenate([each[name] for each in tables]).tolist() for name in tables[0]}
        node = graph.op("ai.onnx.ml::TreeEnsembleRegressor", rows, n_targets_i=classes, **columns)
        return node.setType(rows.type().with_sizes([None, classes]))


def _table(number: int, tree: Any, forest: Any) -> dict[str, NDArray[Any]]:
    """One tree, in the operator's attributes. Only the classes that a leaf holds are listed, which keeps it small."""
    leaf, thresholds = tree.children_left < 0, tree.threshold.astype(np.float32)
    # scikit-learn compares in double precision, so a threshold that was rounded up must come down.
    thresholds = np.where(thresholds > tree.threshold, np.nextafter(thresholds, np.float32(-np.inf)), thresholds)
    shares = tree.value[:, 0] * leaf[:, None]
    nodes, classes = np.nonzero(shares)
    return {
        "nodes_treeids_i": np.full(len(leaf), number),
        "nodes_nodeids_i": np.arange(len(leaf)),
        "nodes_modes_s": np.where(leaf, "LEAF", "BRANCH_LEQ"),
        "nodes_featureids_i": tree.feature.clip(0),
        "nodes_values_f": thresholds,
        "nodes_truenodeids_i": tree.children_left.clip(0),
        "nodes_falsenodeids_i": tree.children_right.clip(0),
        "target_treeids_i": np.full(len(nodes), number),
        "target_nodeids_i": nodes,
        "target_ids_i": _outputs_of(forest)[classes],
        "target_weights_f": shares[nodes, classes] / len(forest.estimators_),
    }
