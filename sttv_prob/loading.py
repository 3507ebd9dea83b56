"""`load`: from a saved file to its fit or posterior."""

import os
from typing import Any

from sttv_prob.results.analysis import Analysis
from sttv_prob.results.fit import Fit
from sttv_prob.results.record import Record
from sttv_prob.results.storage.archive import read_record


def _result(record: Record, posterior: dict[str, Any] | None) -> Any:
    if posterior is None:
        return Fit(Analysis(record))
    # These import JAX, which a fit should not wait for.
    from sttv_prob.models.posterior import Posterior
    from sttv_prob.models.storage import read_posterior

    return Posterior(Analysis(record), *read_posterior(record, posterior))


def load(path: str | os.PathLike[str]) -> Any:
    """Open what `Fit.save` or `Posterior.save` wrote. This runs no code; predicting runs a formula.

    Parameters
    ----------
    path : str or path
        A file saved by this release or any earlier one.

    Returns
    -------
    Fit or Posterior
        With all its answers. A fit's that need the subjects take the training table as `data=`.

    Examples
    --------
    >>> data = sttv.datasets.load_veteran()
    >>> sttv.fit(data, time="time", event="status", formula="karno", spans=2).save("veteran.sttv")
    >>> sttv.load("veteran.sttv").terms
    ('karno',)
    """
    return read_record(path, _result)
