"""Score the default estimator on a folder of tables: python experiments/compare.py --help"""

import sys

from emgp.studies.compare.tables import main

if __name__ == "__main__":
    sys.exit(main())
