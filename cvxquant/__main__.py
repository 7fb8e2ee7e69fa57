"""`python -m cvxquant`."""

from cvxquant.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
