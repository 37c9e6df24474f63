"""The question: twins, the dual network, and the gate for witnesses."""
