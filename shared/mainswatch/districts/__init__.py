"""What a district's meters show by themselves: its water balance, night flow, bursts and leakage."""
