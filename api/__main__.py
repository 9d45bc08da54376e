"""`python -m ringtrue` is the command."""

from ringtrue.cli.main import main

if __name__ == "__main__":
    main()
