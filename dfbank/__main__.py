"""``python -m dfbank``."""

from dfbank.cli.main import main

if __name__ == "__main__":
    main()
