"""What is sent to people: statements, invoices and charts. The same input gives the same bytes."""
