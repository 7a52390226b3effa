"""What was released stays, and nothing is released by accident."""

import click
import pytest

from scripts.freeze_surface import describe_command, describe_function, describe_surface, read_released


def test_nothing_released_is_gone_or_changed():
    assert sorted(read_released() - describe_surface()) == []


def test_additions_are_recorded():
    assert sorted(describe_surface() - read_released()) == [], (
        "these will be kept for ever; if that is meant, run `make freeze`"
    )


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda image, mask, *, seed=0, extra=None: None, True),
        (lambda mask, image, *, seed=0: None, False),
        (lambda image, mask, *, seed=1: None, False),
        (lambda image, mask, *, extra, seed=0: None, False),
        (lambda image, mask: None, False),
    ],
)
def test_a_broken_signature_is_told_from_an_extended_one(later, is_compatible):
    before = set(describe_function("f", lambda image, mask, *, seed=0: None))
    assert (before <= set(describe_function("f", later))) == is_compatible


def test_a_broken_command_is_told_from_an_extended_one():
    def lines(choices, *others):
        method = click.Option(["--method"], type=click.Choice(choices))
        return set(describe_command("c", click.Command("c", params=[method, *others])))

    assert lines("ab") <= lines("abc", click.Option(["--new"]))
    assert not lines("ab") <= lines("a")
    assert not lines("ab") <= lines("ab", click.Option(["--new"], required=True))
