"""The RTS-GMLC data folder."""
