"""Set limits with a trained ratio and write its report. See `python evaluate.py --help`."""

from eftlearn.cli.evaluate import main

if __name__ == "__main__":
    main()
