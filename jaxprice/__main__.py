"""`python -m jaxprice`."""

from jaxprice.cli.main import main

if __name__ == "__main__":
    main()
