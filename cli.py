"""Start the command from a checkout: `.venv/bin/python cli.py --help`."""

from trajcert.commands import main

if __name__ == "__main__":
    main()
