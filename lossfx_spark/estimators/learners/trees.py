"""An entropy tree, or a forest of them. Scikit-learn grows the trees, and they are kept as arrays."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit
from scipy.stats import poisson

from lossfx_spark.config.learners import Forest, Learners, Tree
from lossfx_spark.estimators.learners.algorithm import Algorithm, TrainingSet
from lossfx_spark.estimators.learners.draws import draw
from lossfx_spark.estimators.learners.encoding import Encoding
from lossfx_spark.estimators.learners.outcomes import Outcomes
from lossfx_spark.estimators.learners.predictor import SPLIT_COLUMNS, FitResult, Predictor
from lossfx_spark.threads import usable_cores

_PARENT_ROWS = 5  # a node's rate is mixed with this many rows at its parent's, so that none is 0 or 1


class TreeNodes(NamedTuple):
    """One tree. A leaf is its own child on both sides."""

    term: np.ndarray
    threshold: np.ndarray
    children: np.ndarray
    """Two for each node: for values up to the threshold, then for those above."""
    probability: np.ndarray
    depth: np.ndarray
    rows: np.ndarray
    gain: np.ndarray

    def descend(self, design: np.ndarray) -> Iterator[np.ndarray]:
        """Each row's node at every depth, from the root's."""
        values = design.ravel(order="F")
        rows = np.arange(len(design))
        first = self.term * len(design)
        node = np.zeros(len(design), int)
        yield node
        for _ in range(self.depth.max()):
            node = self.children.take(2 * node + (values.take(first.take(node) + rows) > self.threshold.take(node)))
            yield node


@dataclass(frozen=True, eq=False)
class TreePredictor(Predictor):
    """One tree or several, whose probabilities are averaged."""

    trees: list[TreeNodes]

    def margin(self, frame: pd.DataFrame) -> np.ndarray:
        design = self.encoding.design(frame, np.float32)
        total = np.zeros(len(frame))
        for tree in self.trees:
            *_, leaf = tree.descend(design)
            total += tree.probability.take(leaf)
        return _log_odds(total / len(self.trees))

    def contributions(self, frame: pd.DataFrame) -> np.ndarray:
        """Each feature's change in probability at its splits, rescaled so that the total is in log-odds."""
        design = self.encoding.design(frame, np.float32)
        rows = np.arange(len(frame))
        moves = np.zeros(design.shape)
        for tree in self.trees:
            path = list(tree.descend(design))
            for node, child in itertools.pairwise(path):
                moves[rows, tree.term[node]] += (tree.probability[child] - tree.probability[node]) / len(self.trees)
        root = np.mean([tree.probability[0] for tree in self.trees])
        moved = moves.sum(axis=1)
        moved = np.where(np.abs(moved) < 1e-9, 1e-9, moved)
        return moves @ self.encoding.membership * ((_log_odds(root + moved) - _log_odds(root)) / moved)[:, None]

    def splits(self) -> pd.DataFrame:
        found = [
            (self.encoding.terms[tree.term[node]].feature, tree.depth[node], tree.rows[node], tree.gain[node])
            for tree in self.trees
            for node in np.flatnonzero(tree.children[::2] != tree.children[1::2])
        ]
        return pd.DataFrame(found, columns=SPLIT_COLUMNS)

    def to_data(self) -> dict[str, Any]:
        return {"trees": [{name: values.tolist() for name, values in tree._asdict().items()} for tree in self.trees]}

    @classmethod
    def from_data(cls, encoding: Encoding, data: dict[str, Any]) -> TreePredictor:
        return cls(
            encoding, [TreeNodes(*(np.array(tree[name]) for name in TreeNodes._fields)) for tree in data["trees"]]
        )


class DecisionTree(Algorithm):
    """One tree, split by entropy and pruned by BIC."""

    predictor = TreePredictor
    overfits = True

    def fit(self, training: TrainingSet) -> FitResult:
        encoding = training.encoding
        settings = self.settings(training.settings)
        design = encoding.design(training.frame, np.float32)
        return fit_trees(encoding, design, training.outcomes, training.keys, settings, training.seed, training.threads)

    def settings(self, learners: Learners) -> Tree:
        return learners.tree


class RandomForest(DecisionTree):
    """Unpruned trees, each grown on resampled accounts."""

    def settings(self, learners: Learners) -> Tree:
        return learners.forest


def fit_trees(
    encoding: Encoding,
    design: np.ndarray,
    outcomes: Outcomes,
    keys: np.ndarray,
    settings: Tree,
    seed: int,
    threads: int,
) -> FitResult:
    from sklearn.tree import DecisionTreeClassifier

    bagged = isinstance(settings, Forest)
    # A lone tree is pruned by BIC: each leaf must gain log(n)/2 in likelihood, with an event's mean weight at 1.
    size = outcomes.weight.sum() / np.mean(outcomes.weight, where=outcomes.event == 1)
    price = 0.0 if bagged else np.log2(len(design)) / 2 / size
    copies_below = poisson.cdf(np.arange(12), 1)

    def grow(number: int) -> TreeNodes:
        weight = outcomes.weight
        if bagged:  # whole accounts are resampled, each a Poisson number of times
            weight = weight * np.searchsorted(copies_below, draw(keys, f"tree {number}", seed))
        tree = DecisionTreeClassifier(
            criterion="entropy",
            min_samples_leaf=settings.min_leaf,
            max_depth=settings.depth,
            max_features="sqrt" if bagged else None,
            ccp_alpha=price,
            random_state=(seed + number) % 2**32,
        )
        return _export(tree.fit(design[:, 1:], outcomes.event, sample_weight=weight))

    with ThreadPoolExecutor(threads or usable_cores()) as pool:
        trees = list(pool.map(grow, range(settings.trees if isinstance(settings, Forest) else 1)))
    leaves = np.mean([(len(tree.term) + 1) / 2 for tree in trees])
    return FitResult(TreePredictor(encoding, trees), statistics={"trees": float(len(trees)), "leaves": float(leaves)})


def _export(classifier: Any) -> TreeNodes:
    tree = classifier.tree_
    own = np.arange(tree.node_count)
    leaf = tree.children_left < 0
    left = np.where(leaf, own, tree.children_left)
    right = np.where(leaf, own, tree.children_right)
    rows = np.array(tree.n_node_samples)
    depth = np.zeros(tree.node_count, int)
    probability = tree.value[:, 0] @ classifier.classes_ / tree.value[:, 0].sum(axis=1)
    for node in own[~leaf]:  # a parent is numbered before its children
        for child in (left[node], right[node]):
            depth[child] = depth[node] + 1
            probability[child] += (probability[node] - probability[child]) * _PARENT_ROWS / (rows[child] + _PARENT_ROWS)
    entropy = tree.impurity * tree.weighted_n_node_samples
    gain = np.where(leaf, 0, entropy - entropy[left] - entropy[right])
    term = np.where(leaf, 0, tree.feature + 1)
    children = np.column_stack([left, right]).ravel()
    return TreeNodes(term, np.array(tree.threshold), children, probability, depth, rows, gain)


def _log_odds(probability: Any) -> np.ndarray:
    return logit(np.clip(probability, 1e-9, 1 - 1e-9))
