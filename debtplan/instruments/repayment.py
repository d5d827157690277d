"""The choice of when a bond's principal is repaid."""

import numpy as np


class Repayment:
    """A bullet, which repays all its principal at maturity. A subclass could repay instalments."""

    def principal_shares(self, flow_dates: np.ndarray) -> np.ndarray:
        """Return the share of the principal that is repaid on each payment date.

        `flow_dates` is on (bond, flow), padded with NaT, and the result has the same shape.

        Examples
        --------
        >>> dates = np.array([["2030-06-07", "2030-12-07", "NaT"]], dtype="datetime64[D]")
        >>> Repayment().principal_shares(dates).tolist()
        [[0.0, 1.0, 0.0]]
        """
        last_flow = (~np.isnat(flow_dates)).sum(axis=1) - 1
        return (np.arange(flow_dates.shape[1]) == last_flow[:, None]).astype(float)

    def share_repaid(self, maturity_times: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the share of the principal already repaid, averaged over each of some periods.

        For a bullet it is 0 before maturity and 1 after. In the period that includes maturity, it
        is the fraction of the period that is then left.

        Parameters
        ----------
        maturity_times
            Each bond's time of maturity, in years from the review.
        times
            The evenly spaced boundaries of the periods, in years from the review.

        Returns
        -------
        np.ndarray
            The shares, on (bond, period).

        Examples
        --------
        >>> Repayment().share_repaid(np.array([1.75]), times=np.array([0, 1, 2, 3])).tolist()
        [[0.0, 0.25, 1.0]]
        """
        period_length = times[1] - times[0]
        years_since_maturity = times[1:] - maturity_times[:, None]  # at each period's end
        return np.clip(years_since_maturity / period_length, 0, 1)
