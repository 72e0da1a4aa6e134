import sys

from pcdmx._cli import main

sys.exit(main())
