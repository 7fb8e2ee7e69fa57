"""Whatever was released keeps working, and the guard notices when it does not."""

import argparse
from types import SimpleNamespace

import pytest

import cvxquant as cq
from tests.released.interface import arguments, breaks, command_line, describe, members
from tests.released.releases import CASES, recorded


@pytest.mark.parametrize("commit", CASES)
def test_the_released_interface_still_works(commit):
    released = recorded(commit, "interface")
    found = breaks(released, describe(released))
    assert not found, "\n".join(found)


def test_removals_from_the_package_itself_are_noticed(monkeypatch):
    monkeypatch.setattr(cq, "__all__", [name for name in cq.__all__ if name != "rearrange"])
    monkeypatch.setattr(cq.Backtest, "plot", lambda self, axes=None: None)
    monkeypatch.delattr(cq.Backtest, "hits")
    released = recorded("28d1503", "interface")
    assert set(breaks(released, describe(released))) == {
        "cvxquant.rearrange is gone",
        "cvxquant.Backtest.plot has lost the argument ax",
        "a Backtest.plot has lost the argument ax",
        "a Backtest.hits is gone",
    }


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda y, x=None, *, h=1, **options: 0, None),
        (lambda y=0, x=None, h=1, z=2, *, more=3, **rest: 0, None),
        (lambda y, *, h=1, **options: 0, "lost the argument x"),
        (lambda y, x=None, *, horizon=1, **options: 0, "lost the argument h"),
        (lambda y, z=0, x=None, *, h=1, **options: 0, "moved the argument x"),
        (lambda y, *, x=None, h=1, **options: 0, "moved the argument x"),
        (lambda y, /, x=None, *, h=1, **options: 0, "moved the argument y"),
        (lambda y, x=None, *, h=2, **options: 0, "default h=2"),
        (lambda y, x, *, h=1, **options: 0, "default x"),
        (lambda y, x=None, *, z, h=1, **options: 0, "new argument z"),
        (lambda y, x=None, *, h=1: 0, "lost *options"),
    ],
)
def test_only_compatible_arguments_pass(later, fault):
    old = {"f": {"arguments": arguments(lambda y, x=None, *, h=1, **options: 0)}}
    found = breaks(old, {"f": {"arguments": arguments(later)}})
    assert [fault in each for each in found] == ([True] if fault else [])


def test_members_keep_their_kind_and_classes_their_bases():
    old = members("fit", SimpleNamespace(coef=1, plot=lambda: 0, y=2)) | {"A": {"is": ["A", "B"]}}
    new = members("fit", SimpleNamespace(coef=lambda: 1, plot=0, z=2)) | {"A": {"is": ["A", "C"]}}
    assert breaks(old, new) == [
        "fit.coef must now be called",
        "fit.plot can no longer be called",
        "fit.y is gone",
        "A is no longer a B",
    ]


def test_commands_flags_and_choices_are_guarded():
    def described(command="fit", flag="--kind", choices="ab", **options):
        parser = argparse.ArgumentParser("cq")
        parser.add_subparsers().add_parser(command).add_argument(flag, choices=choices, **options)
        return command_line(parser)

    old = described()
    assert not breaks(old, described(choices="abc", nargs="+"))
    assert "cq fit is gone" in breaks(old, described("run"))
    assert breaks(old, described(flag="--sort")) == ["cq fit --kind is gone"]
    assert breaks(old, described(choices="a")) == ["cq fit --kind has lost the choice b"]
    assert breaks(old, described(nargs=2)) == ["cq fit --kind takes another number of values"]
    assert breaks(old, described(default="a")) == ["cq fit --kind has the default 'a', not None"]
