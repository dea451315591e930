"""Other processes compile ahead in silence, so a broken exercise would only make the first run slow."""

import pickle

import pytest

from morphfe.experiments.commands.job import Job
from morphfe.online.warm_up import kernel_exercises
from tests.helpers import case_of, rectangle


@pytest.mark.parametrize(("method", "count"), [("hybrid", 2), ("first-order", 2), ("resolved", 1)])
def test_the_exercises_can_be_sent_and_done(method, count):
    case = case_of(perforated=True, structure=rectangle(2, 2, 2), support=[{"on": "bottom", "ux": 0, "uy": 0}])
    exercises = kernel_exercises(Job.checked(case, method).method)
    assert len(exercises) == count
    for exercise in exercises:
        pickle.loads(pickle.dumps(exercise))()
