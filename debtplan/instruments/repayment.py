"""How a bond's principal is repaid."""

import numpy as np


class Repayment:
    """A bullet: all at maturity. A subclass stands for instalments."""

    def principal_shares(self, flow_dates: np.ndarray) -> np.ndarray:
        """Return the share repaid on each date, given on (bond, flow) and padded with NaT."""
        last = (~np.isnat(flow_dates)).sum(axis=1) - 1
        return (np.arange(flow_dates.shape[1]) == last[:, None]).astype(float)

    def share_repaid(self, lives: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return on (bond, period) the mean share that has been repaid, between even `times`."""
        return np.clip((times[1:] - lives[:, None]) / (times[1] - times[0]), 0, 1)
