import sys

from framescale.cli.main import main

sys.exit(main())
