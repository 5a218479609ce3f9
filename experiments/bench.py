"""Print the benchmark's table: python experiments/bench.py [CASE ...]"""

from emgp.studies.benchmark import main

if __name__ == "__main__":
    main()
