"""The scenario tree, and the non-anticipativity that it imposes on decisions.

A decision may use only what is known when it is made. Scenarios that cannot yet be told apart at a
stage are at the same *node*, and non-anticipativity requires them to decide alike:

    x[t, j] = x[t, k]   whenever   node[t, j] = node[t, k],

for each stage t and scenarios j and k. This module numbers the nodes. `variables` then adds one
column for each node, so that the equations hold without any rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from debtplan.dsl.milp import NO_GROUP

# Added to each scenario's probability, so that one of probability zero still has a span.
_MIN_SCENARIO_WEIGHT = 1e-9


@dataclass(frozen=True)
class Timeline:
    """A dimension along which decisions follow one another, and the node at which each is made.

    Its labels are called *times*. They are the tree's own stages, or dates that a user has given.

    Attributes
    ----------
    dim
        The dimension's name.
    node
        On (time, scenario): the node. Nodes are numbered from zero through all the times in order,
        so no two times share a number.
    past
        On (time): whether it has passed. A past time has only one node.
    stage
        On (time): the stage of the tree whose information it has, or −1 if it is before them all.
    group
        On (time): the group of its stage. A user's dates have `NO_GROUP`.
    """

    dim: str
    node: np.ndarray
    past: np.ndarray
    stage: np.ndarray
    group: np.ndarray

    @cached_property
    def time_of_node(self) -> np.ndarray:
        """On (node): the position of its time."""
        _, first_cell = np.unique(self.node, return_index=True)  # in the flattened (time, scenario)
        scenario_count = self.node.shape[1]
        return first_cell // scenario_count


@dataclass(frozen=True)
class Tree:
    """A scenario tree: which scenarios share the decisions of each stage.

    A *leaf* is a set of scenarios that share every decision. They may still differ in their prices.

    Attributes
    ----------
    stage, scenario
        The names of the two dimensions, such as "auction" and "scenario".
    node
        On (stage, scenario): the node, as a number from zero that is below the count of scenarios.
        Scenarios with equal numbers at a stage share that stage's decisions.
    probability
        On (scenario).
    past
        On (stage): whether its decisions have already been made.
    group
        On (stage): a number, such as that of an auction's bucket. Stages in different groups are
        usually independent, which the search exploits.
    dates
        On (stage): its date. Without these, a user's own dates cannot be placed among the stages.
    today
        The day of the review. A user's dates before it are past.
    is_later_review
        Whether the year is under way, so that an earlier, wider tree has narrowed to this one.
    """

    stage: str
    scenario: str
    node: np.ndarray
    probability: np.ndarray
    past: np.ndarray
    group: np.ndarray
    dates: np.ndarray | None = None
    today: np.datetime64 | None = None
    is_later_review: bool = False

    @cached_property
    def timeline(self) -> Timeline:
        """The timeline of the tree's own stages."""
        return Timeline(
            dim=self.stage,
            node=_number_nodes(self.node, has_one_node=self.past),
            past=self.past,
            stage=np.arange(len(self.past)),
            group=self.group,
        )

    def timeline_on(self, indexes: dict[str, pd.Index]) -> Timeline | None:
        """Return the timeline of a variable on these dimensions, or None if it has none.

        That is the stages, if the variable is on them, or else its first dimension of dates. A
        decision on such a date knows what was known at the last stage on or before the date.
        """
        if self.stage in indexes:
            return self.timeline
        date_dims = [dim for dim, index in indexes.items() if isinstance(index, pd.DatetimeIndex)]
        if self.dates is None or not date_dims:
            return None

        dim = date_dims[0]
        days = indexes[dim].to_numpy()
        ascending_dates = np.maximum.accumulate(self.dates)  # which the binary search needs
        stage = np.searchsorted(ascending_dates, days, side="right") - 1
        is_before_first_stage = stage < 0
        follows_past_stage = self.past[stage] & ~is_before_first_stage
        is_past = follows_past_stage if self.today is None else days < self.today

        # Until a stage that is still to come, nothing has happened to tell the scenarios apart.
        has_one_node = is_past | is_before_first_stage | follows_past_stage
        return Timeline(
            dim=dim,
            node=_number_nodes(self.node[stage], has_one_node),
            past=is_past,
            stage=stage,
            group=np.full(len(days), NO_GROUP),
        )

    @cached_property
    def leaf(self) -> np.ndarray:
        """On (scenario): its leaf. Leaves are numbered in the order in which they first appear."""
        return pd.factorize(self._leaf_in_tree_order)[0]

    @cached_property
    def first_of_leaf(self) -> np.ndarray:
        """On (leaf): the position of its first scenario."""
        return np.unique(self.leaf, return_index=True)[1]

    def spans(self, timeline: Timeline) -> np.ndarray:
        """Return on (node, 2) the interval of [0, 1] that each node's leaves take up.

        The leaves are laid along [0, 1] in the tree's order, each as wide as its probability. A
        node's interval then contains those of its descendants, and its width is its probability.
        """
        leaf = self._leaf_in_tree_order
        width_of_leaf = np.bincount(leaf, weights=self.probability + _MIN_SCENARIO_WEIGHT)
        edges = np.r_[0, width_of_leaf.cumsum()]  # a leaf runs from edges[leaf] to edges[leaf + 1]
        edges /= edges[-1]

        # Start each node with an empty interval, and widen it to take in each of its scenarios.
        spans = np.tile([1.0, 0.0], (len(timeline.time_of_node), 1))
        at_every_time = (len(timeline.past), 1)
        np.minimum.at(spans[:, 0], timeline.node, np.tile(edges[leaf], at_every_time))
        np.maximum.at(spans[:, 1], timeline.node, np.tile(edges[leaf + 1], at_every_time))
        return spans

    @cached_property
    def _leaf_in_tree_order(self) -> np.ndarray:
        """On (scenario): its leaf, numbered so that the leaves under any node are consecutive."""
        return np.unique(self.timeline.node, axis=1, return_inverse=True)[1].ravel()


def _number_nodes(node: np.ndarray, has_one_node: np.ndarray) -> np.ndarray:
    """Renumber nodes, which are on (time, scenario), so that the numbers run on through all times.

    At a time in the mask `has_one_node`, all the scenarios are put at one node.

    Examples
    --------
    >>> node = np.array([[0, 0, 1], [0, 0, 1], [0, 1, 2]])
    >>> _number_nodes(node, has_one_node=np.array([True, False, False])).tolist()
    [[0, 0, 0], [1, 1, 2], [3, 4, 5]]
    """
    time_count, scenario_count = node.shape
    node_within_time = np.where(has_one_node[:, None], 0, node)
    offset_of_time = scenario_count * np.arange(time_count)[:, None]
    _, numbers = np.unique(node_within_time + offset_of_time, return_inverse=True)
    return numbers.reshape(node.shape)
