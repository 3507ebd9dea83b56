"""Whether the sampler can be trusted, and what to do if not."""

import numpy as np
import pandas as pd

from sttv_prob.models.draws import Sample
from sttv_prob.models.mixing import mixing
from sttv_prob.models.target import TOLERANCE
from sttv_prob.progress import tick
from sttv_prob.results.record import Record
from sttv_prob.results.tables import term_index
from sttv_prob.risk.traced import LikelihoodCheck

# The first two are from Vehtari et al. (2021), for four chains.
_MOST_R_HAT, _LEAST_ESS, _LEAST_BFMI = 1.01, 400, 0.3


def diagnose(record: Record, sample: Sample) -> pd.DataFrame:
    """`Posterior.diagnostics`. It judges gamma and the tuning, as beta(t) can be always zero."""
    (gamma, _, normals, statistics, *_), by_term = sample, []
    for term, varies in enumerate(record.model.varying):
        own = gamma[:, :, term] if varies else gamma[:, :, term, :1]
        if varies and normals is not None:
            own = np.concatenate([own, normals[:, :, term]], axis=-1)
        r_hat, bulk, tail = mixing(own)
        by_term.append((r_hat.max(), bulk.min(), tail.min()))
        tick()
    energy = statistics["energy"]
    bfmi = np.mean(np.diff(energy) ** 2, axis=1) / np.maximum(energy.var(axis=1, ddof=1), 1e-300)
    columns = dict(zip(("r_hat", "ess_bulk", "ess_tail"), np.transpose(by_term), strict=True)) | {
        "divergences": int(statistics["diverging"].sum()),
        "bfmi": bfmi.min(),
    }
    return pd.DataFrame(columns, term_index(record))


def needs_more_draws(table: pd.DataFrame, room: float) -> bool:
    """Whether the run falls short, in a way that ``room`` times as many draws could mend."""
    ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
    short = ess < _LEAST_ESS or table["r_hat"].max() > _MOST_R_HAT
    return bool(short and room > 1 and ess * room > _LEAST_ESS / 2)


def find_trouble(record: Record, table: pd.DataFrame, check: LikelihoodCheck) -> list[str]:
    """Each warning that the run deserves."""
    worst, symptoms, remedies = table.iloc[0], [], []
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if table["r_hat"].max() > _MOST_R_HAT:
        symptoms.append(
            f"R-hat is {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()!r} (at most "
            f"{_MOST_R_HAT} is good)"
        )
    if ess.min() < _LEAST_ESS:
        symptoms.append(
            f"the effective sample size is {ess.min():.0f} for {ess.idxmin()!r} (at least "
            f"{_LEAST_ESS} is good)"
        )
    if worst["bfmi"] < _LEAST_BFMI:
        symptoms.append(f"BFMI is {worst['bfmi']:.2f} (at least {_LEAST_BFMI} is good)")
    if symptoms:
        remedies.append("more `draws` and `warmup`")
    if worst["divergences"]:
        symptoms.append(f"{worst['divergences']:.0f} transitions diverged")
        remedies.append("a `target_accept` nearer to 1")
    messages = []
    if symptoms:
        options = ", and ".join(remedies)
        advice = f"Try {options}."
        if record.gaps and record.rho is not None:
            start = min(gap.start for gap in record.gaps)
            advice = (
                f"The likely cause is the thin tail: from time {start:.4g} the data do not support "
                "every effect, and the paper's prior is too wide to hold it. Refit with a smaller "
                f'`tau` or fewer `spans`, or with method="adaptive". Or try {options}.'
            )
        messages.append(f"Do not trust these draws yet: {'; '.join(symptoms)}. {advice}")
    if not check.error <= TOLERANCE:
        messages.append(
            f"The fast likelihood is off by an SD of {check.error:.2g} on the draws, so posterior "
            'means may be off by as many posterior SDs. Sample with engine="exact".'
        )
    return messages
