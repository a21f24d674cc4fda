"""The spelling of interventions, with names that hold its own signs."""

import pytest

from gkfa.data.interventions import parse

PLACES = {name: index for index, name in enumerate(["a", "b", "a;b", " c", "k; p=1"])}


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("a*0;b=1", ({1: 1}, {0: 0}, False)),
        ("a;b*0; a=2;?", ({0: 2}, {2: 0}, True)),
        ("c=3;;", ({3: 3}, {}, False)),
        ("k; p=1*0.5;b*0", ({}, {4: 0.5, 1: 0}, False)),
    ],
)
def test_any_node_can_be_named(text, meaning):
    assert parse(text, PLACES, "Here") == meaning


def test_a_name_in_the_wrong_case_is_offered():
    with pytest.raises(ValueError, match="Here names 'B'.*Did you mean 'b'"):
        parse("B*0", PLACES, "Here")
