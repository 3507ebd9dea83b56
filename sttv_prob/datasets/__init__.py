"""Three public cohorts, exported unchanged from R's survival package 3.5-3 (LGPL 2 or later).

The Boston Lung Cancer Survivor Cohort that the paper analyses is not public.
"""

from importlib.resources import files

import pandas as pd

from sttv_prob.data.description import Description

__all__ = ["load_gbsg", "load_pbc", "load_veteran"]

_DAYS_IN_YEAR = 365.25


def _read(name: str, days: str) -> pd.DataFrame:
    with (files(__name__) / f"{name}.csv").open(encoding="utf-8") as source:
        return Description(units={days: "days"}).attach(pd.read_csv(source))


def load_pbc() -> pd.DataFrame:
    """The Mayo Clinic's primary biliary cholangitis cohort: 418 patients, 161 deaths.

    Source: Therneau and Grambsch (2000), *Modeling Survival Data*, Springer.

    Returns
    -------
    DataFrame
        years, death: follow-up in years, and 1 for death. A transplant counts as censoring.
        time, status: the originals: days, and 0 censored, 1 transplant, 2 death.
        id, age (years), sex ("m", "f"), stage (histologic, 1 to 4).
        trt: 1 D-penicillamine, 2 placebo; missing for the 106 patients outside the trial, as are
            most signs and laboratory values.
        edema: 0 none, 0.5 untreated or resolved by diuretics, 1 despite diuretics.
        ascites, hepato, spiders: 1 for ascites, an enlarged liver, spider angiomas.
        bili, chol, trig: bilirubin, cholesterol and triglycerides in mg/dl.
        albumin (g/dl), copper (urine, µg/day), alk.phos (U/l), ast (U/ml), platelet (count).
        protime: prothrombin time; two values are missing.

    Examples
    --------
    >>> data = sttv.datasets.load_pbc()
    >>> len(data), int(data["death"].sum())
    (418, 161)
    """
    data = _read("pbc", "time")
    return data.assign(years=data["time"] / _DAYS_IN_YEAR, death=(data["status"] == 2).astype(int))


def load_veteran() -> pd.DataFrame:
    """The Veterans' Administration lung cancer trial: 137 patients, 128 deaths.

    Source: Kalbfleisch and Prentice (1980), *The Statistical Analysis of Failure Time Data*, Wiley.

    Returns
    -------
    DataFrame
        time, status: follow-up in days, and 1 for death.
        trt: 1 standard, 2 test treatment.
        celltype: squamous (the reference level), smallcell, adeno or large.
        karno: Karnofsky score, from 0 to 100 (best).
        diagtime: months from diagnosis to randomisation.
        age: years.
        prior: 10 after earlier therapy, else 0.

    Examples
    --------
    >>> data = sttv.datasets.load_veteran()
    >>> len(data), int(data["status"].sum())
    (137, 128)
    """
    data = _read("veteran", "time")
    cells = ["squamous", "smallcell", "adeno", "large"]
    return data.assign(celltype=pd.Categorical(data["celltype"], cells))


def load_gbsg() -> pd.DataFrame:
    """The German Breast Cancer Study Group's trial: 686 node-positive patients, 299 events.

    Source: Royston and Altman (2013), BMC Medical Research Methodology 13:33.

    Returns
    -------
    DataFrame
        rfstime, status: days to recurrence, death or last contact, and 1 for either event.
        years: rfstime in years.
        pid, age (years), meno (1 after menopause), hormon (1 for hormonal therapy).
        size (mm), grade (1 to 3), nodes (positive lymph nodes).
        pgr, er: progesterone and oestrogen receptors in fmol/l.

    Examples
    --------
    >>> data = sttv.datasets.load_gbsg()
    >>> len(data), int(data["status"].sum())
    (686, 299)
    """
    data = _read("gbsg", "rfstime")
    return data.assign(years=data["rfstime"] / _DAYS_IN_YEAR)
