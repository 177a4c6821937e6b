CFLAGS ?= -O2
# The protocol forbids fused multiply-add, so this is kept out of CFLAGS, which callers replace.
REQUIRED = -std=c99 -ffp-contract=off -Wall -Wextra -Wpedantic -Werror
SOURCES = relay.c broadcast.c splitting.c
HEADERS = broadcast.h splitting.h

relay relay-device: $(SOURCES) $(HEADERS)
	$(CC) $(REQUIRED) $(DEFINES) $(CPPFLAGS) $(CFLAGS) -o $@ $(SOURCES) $(LDFLAGS) -lmosquitto -lm

# The test build for `relaysplit conform node --device`. It lets the sink set the metric.
relay-device: DEFINES = -DTEST_METRIC

clean:
	rm -f relay relay-device

.PHONY: clean
