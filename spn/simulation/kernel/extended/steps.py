"""The engine's steps as calls, so that each is compiled once here."""

from ...runtime.abi import State
from ..engine import fire, open_run, select
from ..numba_ext import outlined


@outlined
def open_one(s: State, run: int) -> None:
    open_run(s, run)


@outlined
def select_one(s: State) -> int:
    return select(s)


@outlined
def fire_one(s: State, index: int) -> None:
    fire(s, index)
