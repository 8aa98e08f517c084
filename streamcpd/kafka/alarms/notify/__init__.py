"""What `streamcpd notify` sends, and how."""
