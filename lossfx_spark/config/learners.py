"""Settings of the learners, shared by every stage that fits account-level models."""

from __future__ import annotations

from pydantic import Field

from lossfx_spark.config.base import Section


class Boosting(Section):
    trees: int = Field(300, ge=1, le=10_000)
    """The most trees to grow."""
    depth: int = Field(4, ge=1, le=16)
    """The depth of each tree."""
    learning_rate: float = Field(0.1, gt=0, le=1)
    """The share of each tree's step that is taken."""
    min_child_weight: float = Field(10, ge=0)
    """The least Σp(1−p) in a leaf: where defaults are rare, about the number it should expect."""
    l2: float = Field(10, ge=0)
    """The ridge penalty on leaf values."""
    patience: int = Field(15, ge=0)
    """Stop after this many trees with no gain on 20% of the accounts. With 0, every tree is grown on all of them."""


class Network(Section):
    layers: list[int] = Field([32, 32, 16, 16, 8], min_length=1)
    """The width of each softplus layer."""
    epochs: int = Field(60, ge=1)
    """The most passes to make. A pass is cut off after 200 batches."""
    batch_size: int = Field(1024, ge=16)
    """Rows, or loans, in each step."""
    learning_rate: float = Field(0.005, gt=0, le=1)
    """Adam's first step size. It is halved whenever progress stalls."""
    patience: int = Field(8, ge=1)
    """Stop after this many passes with no gain on 20% of the accounts."""


class Tree(Section):
    min_leaf: int = Field(50, ge=1)
    """The fewest training rows in a leaf."""
    depth: int = Field(12, ge=1, le=64)
    """The greatest depth."""


class Forest(Tree):
    trees: int = Field(20, ge=1, le=2000)
    """The number of trees."""


class Learners(Section):
    """The base of a stage's section, which thereby takes these keys."""

    allow_hindsight: list[str] = []
    """Features to accept although they are, or are named like, columns filled in after the outcome."""
    xgboost: Boosting = Boosting()
    network: Network = Network()
    tree: Tree = Tree()
    forest: Forest = Forest()
