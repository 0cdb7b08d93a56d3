"""Run an experiment: python run.py experiment=diffusion noise=0.15"""

import sys

from cvae_gprr.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
