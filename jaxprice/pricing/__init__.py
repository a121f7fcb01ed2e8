"""Each contract, written once against a protocol."""
