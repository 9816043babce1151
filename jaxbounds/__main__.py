"""`python -m jaxbounds`."""

from jaxbounds.cli import main

raise SystemExit(main())
