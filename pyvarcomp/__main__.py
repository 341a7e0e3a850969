from pyvarcomp.cli import main

raise SystemExit(main())
