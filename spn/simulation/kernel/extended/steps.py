"""The engine's steps are calls here, so that each is compiled only once in the extended part."""

from ..engine import fire, open_run, select
from ..numba_ext import outlined

open_one, select_one, fire_one = outlined(open_run), outlined(select), outlined(fire)
