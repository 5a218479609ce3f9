"""Print the benchmark's table: python experiments/bench.py [CASE ...]"""

import sys

from benchmark import main

if __name__ == "__main__":
    sys.exit(main())
