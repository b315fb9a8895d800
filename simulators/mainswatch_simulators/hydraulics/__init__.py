"""The true network: how it differs from the model, how it is operated, and its solution."""
