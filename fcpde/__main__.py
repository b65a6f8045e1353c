import sys

from fcpde.cli.main import main

sys.exit(main())
