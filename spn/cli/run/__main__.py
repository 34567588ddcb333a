"""Runs spn-run as `python -m spn.cli.run`."""

from . import main

raise SystemExit(main())
