"""Today's public names accept every call that those of release 0.1.0 did."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from signatures import breaks, describe, snapshot

# It is still free, but where a drive settles, which the release did not have.
CHANGED = [
    f"lieopt_quantum.{name}: the default of end is no longer 'free'"
    for name in ("gate_spline", "quantum_spline")
]
# It is still that, but for the quasi-Newton steps, which the release did not have.
CHANGED.insert(0, "lieopt.Newton: the default of max_iterations is no longer 1000")


def test_the_public_names_are_a_superset_of_the_release():
    released = json.loads(Path(__file__).with_name("release-0.1.0.json").read_text())
    assert "lieopt.Problem.bounds" in released
    assert sorted(breaks(released, snapshot())) == CHANGED


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a, b=1, c=2, *, d=3, **more: 0, None),
        (lambda a=0, b=1, *, c=2: 0, None),
        (lambda a, b=1: 0, "c is gone"),
        (lambda a, *, b=1, c=2: 0, "b is now KEYWORD_ONLY"),
        (lambda a, d=3, b=1, *, c=2: 0, "b has moved"),
        (lambda a, b=5, *, c=2: 0, "the default of b is no longer 1"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
        (3, "can no longer be called"),
    ],
)
def test_the_comparison_tells_additions_from_breaks(function, fault):
    found = breaks(describe("f", lambda a, b=1, *, c=2: 0), describe("f", function))
    assert found == ([] if fault is None else [f"f: {fault}"])


def test_a_field_may_become_a_property_but_not_a_method_or_nothing():
    @dataclass
    class Old:
        _hidden: int
        kept: int
        called: int
        lost: int

    class New:
        kept = property(lambda self: 0)

        def called(self):
            return 0

    assert breaks(describe("C", Old), describe("C", New)) == [
        "C.called: is no longer a plain attribute",
        "C.lost is gone",
    ]
