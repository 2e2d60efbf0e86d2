"""Message-passing simulation of distributed optimization."""
