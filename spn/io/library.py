"""Takes a subnet from the library that comes with SPN Studio, or from a file."""

from pathlib import Path

from ..api.public import public
from ..errors import InputError, suggest
from ..net import Net
from ..net.paths import nested
from .files import load


@public
def load_subnet(name: str, path: str | Path | None = None) -> Net:
    """Return the library's subnet of this name or, with a `path`, that file's, at any depth.

    The name of the file's own net gives that net.

    Returns
    -------
    Net
        The subnet, ready for `Net.add_instance`.

    Examples
    --------
    >>> "Up" in spn.load_subnet("repairable_unit").places
    True
    """
    if path is None:
        from spn_nets import library

        files = library()
        if (file := files.get("_".join(name.lower().replace("-", " ").split()))) is None:
            hint = suggest(name, files) or f" It has: {', '.join(files)}."
            raise InputError(f"There is no subnet '{name}' in the net or in the library.{hint}")
        return load(file)
    top = load(path)
    found = {key: subnet for net in reversed(nested(top)) for key, subnet in net.subnets.items()}
    if name in found or name in (top.name, top.id):
        return found.get(name, top)
    hint = suggest(name, found) or f" It has: {', '.join(list(found)[:20]) or 'none'}."
    raise InputError(f"{path}: there is no subnet '{name}'.{hint}")
