"""The topics and the messages, as docs/protocol.md specifies them."""
