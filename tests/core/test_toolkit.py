"""An accelerator from outside can do all that a bundled one can."""

import math

import numpy as np
import pytest
from accel_wary import Wary, WaryRun

import accel
from accel.testing import check_accelerator
from accel.toolkit import History, Method, Move, Strategy
from accel_classic import HEquation, PoissonMixture


def events(result):
    return [event for step in result.history for event in step.events]


def test_it_sees_the_merit_and_reports_its_gain_and_events():
    mixture, merits = PoissonMixture(start=(0.9, 5, 0.2)), []
    result = accel.solve(
        mixture, accelerator=Wary(), callback=lambda _, x: merits.append(mixture.merit(x))
    )
    assert np.diff(merits).max() <= 1e-9
    assert "took a plain step: the merit would rise" in events(result)
    assert min(step.gain for step in result.history[:-1]) < 0.5


def test_it_steps_back_from_a_domain_error():
    def g(x):
        return math.sqrt(-1) if x > 1.05 else x + 0.2 * (1 - x**3)

    result = accel.solve(g, 0.0, accelerator=Wary())
    assert (result.x, "took a plain step: g failed" in events(result)) == (pytest.approx(1), True)


def test_a_filter_of_ones_own_can_stand_in_for_an_option():
    def two_columns(history, step, sigma):
        for column in history.live[2:]:
            history.drop(column)
            yield "dropped"

    own = accel.solve(HEquation(), accelerator=accel.Anderson(filters=[two_columns]))
    assert own.residuals == pytest.approx(
        accel.solve(HEquation(), accelerator=accel.Anderson(2)).residuals, rel=1e-4
    )
    assert "dropped" in events(own)


def test_a_safeguard_of_ones_own_decides_each_step():
    def refuse(point, move, context):
        return Move(point.gx)

    own, plain = (
        accel.solve(np.cos, np.zeros(2), accelerator=accelerator)
        for accelerator in (accel.Anderson(safeguard=refuse), accel.Picard())
    )
    assert own.residuals == plain.residuals
    with pytest.raises(TypeError, match="must be a Move"):
        accel.solve(np.cos, 0.0, accelerator=accel.Anderson(safeguard=lambda point, *_: point.gx))


def test_a_checkpoint_names_the_filters_that_it_was_made_with(tmp_path):
    def one(history, step, sigma):
        history.keep(1)

    path = tmp_path / "run.ckpt"
    accel.solve(np.cos, 0.0, accelerator=accel.Anderson(filters=[one]), checkpoint=path)
    with pytest.raises(ValueError, match=r"filters=\['one'\]"):
        accel.solve(np.cos, 0.0, accelerator=accel.Anderson(), resume=path)


class Forgetful(WaryRun):
    saved = ("extrapolated",)


class Stubborn(WaryRun):
    def advance(self, point):
        self.last = super().advance(point)
        return self.last

    def retreat(self):
        return self.last


class Idle(WaryRun):
    def retreat(self):
        return None


@pytest.mark.parametrize(
    ("run", "broken"), [(Forgetful, "resumes"), (Stubborn, "steps_back"), (Idle, "steps_back")]
)
def test_a_wrong_method_fails_a_property(run, broken):
    class Wrong(Strategy):
        def start_method(self, context) -> Method:
            return run(History(3, context), context)

    with pytest.raises(AssertionError, match=broken):
        check_accelerator(Wrong(), examples=3)
