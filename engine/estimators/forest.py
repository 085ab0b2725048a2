"""Random forests (Breiman 2001)."""

from __future__ import annotations

from ...models.heads.head import Head, StackedHead
from ...models.heads.per_pixel import Trees
from ..extraction.table import FeatureTable
from ..geo.threads import usable_cores
from ..labels.plots import VALUE
from .estimator import Fitting

_PLOTS_A_LEAF, _FEATURES_A_SPLIT, _MOST_PLOTS_A_TREE = 3, 1 / 3, 4000


def forest_of_classes(fitting: Fitting, table: FeatureTable, seconds: float) -> Head:
    from sklearn.ensemble import RandomForestClassifier

    options, shared = fitting.options, {"random_state": fitting.seed, "n_jobs": usable_cores()}
    forest = RandomForestClassifier(options.trees, max_leaf_nodes=options.leaves, **shared)
    return StackedHead(
        Trees(forest.fit(table.values.float().numpy(), table.targets), fitting.task.outputs), [*table.widths]
    )


def forest_of_values(fitting: Fitting, table: FeatureTable, seconds: float) -> Head:
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(
        fitting.options.trees,
        max_leaf_nodes=fitting.options.leaves,
        min_samples_leaf=min(_PLOTS_A_LEAF, max(len(fitting.table) // 20, 1)),
        max_features=_FEATURES_A_SPLIT,
        max_samples=min(_MOST_PLOTS_A_TREE, len(table)),
        random_state=fitting.seed,
        n_jobs=usable_cores(),
    ).fit(table.values.float().numpy(), table.targets[:, VALUE])
    return StackedHead(Trees(forest, 1), [*table.widths], fitting.task.size_px / fitting.cell_px)
