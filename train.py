"""Learn r(x; c) and print the expected limits. See `python train.py --help`."""

from eftlearn.cli.train import main

if __name__ == "__main__":
    main()
