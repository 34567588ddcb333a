"""The engine's steps are calls here, so that each is compiled only once in the extended part."""

from ..engine import fire, open_outlined, select
from ..numba_ext import outlined

open_one, select_one, fire_one = open_outlined, outlined(select), outlined(fire)
