"""Dated CDS on the ISDA standard model. `jaxprice.pricing.isda` lists what is public."""
