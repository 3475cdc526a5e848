"""Jobs whose outputs are several files: embedded, through a server, and as durable jobs."""
