"""EPANET's input format: from the text as users have it to text that EPANET 2.3 reads safely."""
