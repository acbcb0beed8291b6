"""Physics: the network, power flows and sensitivities."""
