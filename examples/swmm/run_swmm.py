"""Runs SWMM, for which swmm-toolkit has no command: python3 run_swmm.py sewer.inp sewer.rpt"""

import sys

from swmm.toolkit import solver

deck, report = sys.argv[1:]
solver.swmm_run(deck, report, "")  # with no binary output file, the time series go into the report
