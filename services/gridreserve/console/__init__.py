"""The web pages for a control room and for a provider's desk. They read and write through the API."""
