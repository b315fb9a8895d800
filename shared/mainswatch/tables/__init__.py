"""Reading and writing the tables that users exchange with Mainswatch."""
