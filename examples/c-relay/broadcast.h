/* Reads a broadcast's header, its first round line and the law line above that. No I/O or heap. */
#ifndef BROADCAST_H
#define BROADCAST_H

#include "splitting.h"

#define MAX_ID 32

struct broadcast {
    char sink[MAX_ID + 1];
    uint64_t tick;
    bool timed;
    const char *round_line; /* in the text; NULL in a roll call, which sets nothing below */
    uint64_t round, slot;
    bool poll; /* the line has `ask`, and nothing below is set */
    struct rules rules;
    struct window window;
};

/* `text` ends with a NUL. False means that the message is to be dropped (G6, G7). */
bool read_broadcast(const char *text, struct broadcast *b);

/* The value of `key` in this line, or NULL. It runs to the next space, LF or NUL. */
const char *field(const char *line, const char *key);

#endif
