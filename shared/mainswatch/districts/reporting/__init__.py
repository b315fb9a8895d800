"""Night flow, water balance, leakage and the periodic report."""
