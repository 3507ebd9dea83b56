"""What a figure shows of a study besides its curves. This module does not load Matplotlib."""

from typing import NamedTuple

import pandas as pd

from sttv_prob.arrays import Floats


class Backdrop(NamedTuple):
    """In the user's units."""

    time_label: str
    time_range: tuple[float, float]
    cox_estimate: pd.Series  # indexed by the terms to draw
    zero_regions: pd.DataFrame  # term, start, end
    unsupported: pd.DataFrame  # term, start, end
    event_times: Floats
    event_weights: Floats
