"""The topics and the messages, as docs/protocol specifies them."""
