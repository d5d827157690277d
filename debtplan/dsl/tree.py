"""The scenario tree, and the non-anticipativity that it imposes on decisions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

_MIN_SCENARIO_WEIGHT = 1e-9  # so that a scenario of no probability still has a span


@dataclass(frozen=True)
class Timeline:
    """A dimension on which decisions follow one another, and the nodes at which each is made."""

    dim: str
    node: np.ndarray  # (time, scenario), numbered through all times in order
    past: np.ndarray  # (time,)
    stage: np.ndarray  # (time,): the stage of the tree whose information it has, or −1 for none
    group: np.ndarray  # (time,)

    @cached_property
    def time_of_node(self) -> np.ndarray:
        first_cell = np.unique(self.node, return_index=True)[1]
        return first_cell // self.node.shape[1]


@dataclass(frozen=True)
class Tree:
    """Scenarios with equal `node` at a stage share that stage's decisions.

    A leaf is a set of scenarios that share every decision. They may still differ in their prices.
    """

    stage: str
    scenario: str
    node: np.ndarray  # (stage, scenario)
    probability: np.ndarray  # (scenario,)
    past: np.ndarray  # (stage,)
    group: np.ndarray  # (stage,): stages in different groups are usually independent
    dates: np.ndarray | None = None  # (stage,), if a user's own dates can be placed among them
    today: np.datetime64 | None = None
    is_later_review: bool = False  # whether an earlier tree has narrowed to this one

    @cached_property
    def timeline(self) -> Timeline:
        """The stages themselves."""
        stages = np.arange(len(self.past))
        return Timeline(
            self.stage, _number_nodes(self.node, self.past), self.past, stages, self.group
        )

    def timeline_on(self, indexes: dict[str, pd.Index]) -> Timeline | None:
        """Return the timeline of a variable on these dimensions, if it has one.

        A decision on a date of the user's own knows what the last stage up to that date knew.
        """
        if self.stage in indexes:
            return self.timeline
        dated = [dim for dim, index in indexes.items() if isinstance(index, pd.DatetimeIndex)]
        if self.dates is None or not dated:
            return None
        days = indexes[dated[0]].to_numpy()
        stage = np.searchsorted(np.maximum.accumulate(self.dates), days, side="right") - 1
        past = self.past[stage] & (stage >= 0) if self.today is None else days < self.today
        at_root = past | (stage < 0) | self.past[stage]
        nodes = _number_nodes(self.node[stage], at_root)
        return Timeline(dated[0], nodes, past, stage, np.full(len(days), -1))

    @cached_property
    def leaf(self) -> np.ndarray:
        """On (scenario): its leaf. Leaves are numbered as they first appear."""
        return pd.factorize(self._leaf_in_tree_order)[0]

    @cached_property
    def first_of_leaf(self) -> np.ndarray:
        """On (leaf): the position of its first scenario."""
        return np.unique(self.leaf, return_index=True)[1]

    def spans(self, timeline: Timeline) -> np.ndarray:
        """On (node, 2): where its leaves begin and end, with all laid on [0, 1] by probability."""
        leaf = self._leaf_in_tree_order
        edges = np.r_[0, np.bincount(leaf, self.probability + _MIN_SCENARIO_WEIGHT).cumsum()]
        edges /= edges[-1]
        spans = np.tile([1.0, 0.0], (len(timeline.time_of_node), 1))
        every_time = (len(timeline.past), 1)
        np.minimum.at(spans[:, 0], timeline.node, np.tile(edges[leaf], every_time))
        np.maximum.at(spans[:, 1], timeline.node, np.tile(edges[leaf + 1], every_time))
        return spans

    @cached_property
    def _leaf_in_tree_order(self) -> np.ndarray:
        return np.unique(self.timeline.node, axis=1, return_inverse=True)[1].ravel()


def _number_nodes(node: np.ndarray, at_root: np.ndarray) -> np.ndarray:
    """Number nodes through all times. A time that is `at_root` has only one."""
    times, scenarios = node.shape
    keys = np.where(at_root[:, None], 0, node) + scenarios * np.arange(times)[:, None]
    return np.unique(keys, return_inverse=True)[1].reshape(node.shape)
