from concurrent.futures import Executor, Future

import pytest

from gkfa.infer.workers import Workers


class AtOnce(Executor):
    """It has only what `Executor` documents."""

    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("attributes", [{}, {"_max_workers": None}, {"_max_workers": 7}])
def test_an_executor_need_not_tell_its_size(attributes):
    executor = AtOnce()
    vars(executor).update(attributes)
    assert Workers(executor=executor).map(pow, 2, range(5)) == [1, 2, 4, 8, 16]
