"""Warnings about the macro link, on a book whose driver is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lossfx_spark.config.loss import Loss
from lossfx_spark.config.recovery import Recovery
from lossfx_spark.estimators.ecl.lgd.episodes import follow
from lossfx_spark.estimators.ecl.lgd.fitting import fit_lgd
from lossfx_spark.estimators.ecl.methods import Experience
from lossfx_spark.stages.loss.cautions import cautions
from lossfx_spark.stages.loss.checks import Survey
from lossfx_spark.stages.loss.fitting import Procedure, fit_ecl
from tests.loss.books import TODAY, LoanBook

BOOK = LoanBook(loans=2000, slope=0.2)
SURVEY = Survey(TODAY, defaults=0, open=0, open_lines=0, open_cards=0, late=0, stalest=None, no_exposure=0, no_rate=0)


def fitted(drivers):
    procedure = Procedure(Loss(drivers=drivers, loss_rate=0.5))
    lgd = fit_lgd(follow(pd.DataFrame({"month": []}), TODAY, 30), Recovery(), [])
    return fit_ecl(BOOK.history, BOOK.macro, lgd, Experience(), procedure), procedure


def warnings(fit, procedure):
    return dict(cautions(SURVEY, BOOK.history, fit, procedure, []))


@pytest.mark.parametrize("sign", ["positive", "negative"])
def test_a_forced_driver_whose_slope_has_the_wrong_sign_is_named(sign):
    found = warnings(*fitted([{"feature": "unemployment", "sign": sign, "always": True}]))
    assert ("wrong sign" in found.get("unemployment", "")) == (sign == "negative")


def test_evidence_that_falls_short_of_a_link_is_reported():
    fit, procedure = fitted([])
    assert "macro link" not in warnings(fit, procedure)
    near_miss = fit.pd.fits | {"default": replace(fit.pd.fits["default"], log_bayes_factor=np.log(2))}
    found = warnings(replace(fit, pd=replace(fit.pd, fits=near_miss)), procedure)
    assert "by 2.0 to 1, short of the 3 to 1" in found["macro link"]
