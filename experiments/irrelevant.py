"""Measure what irrelevant inputs cost: python experiments/irrelevant.py --help"""

from emgp.studies.compare.irrelevance import main

if __name__ == "__main__":
    main()
